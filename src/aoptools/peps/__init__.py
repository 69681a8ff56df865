"""The decomposition of three-dimensional networks, and with it of 2D quantum models.

Leg orders, throughout this package:

    A[S, up, left, down, right]               S fuses the sites of a supercell, row by row
    F[top, bottom, up, left, down, right]     one tensor of a cubic network
    a[up, left, down, right]                  a stack of layers; each leg fuses them, ket first
"""
