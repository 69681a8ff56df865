"""Iterations in one cell: the paper's ALS, the canonical iteration, and the growth of bonds."""
