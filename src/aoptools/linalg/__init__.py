"""Krylov solvers and matrix factorisations. Nothing here knows any physics."""
