"""Formulas placed on lattices, their symmetries, the built-in models and exact solutions."""
