"""Grids of points: their configuration, solution, aggregation, fits and plots."""
