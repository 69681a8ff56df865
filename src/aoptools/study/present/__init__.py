"""Figures and tables. They read datasets, and never call a solver."""
