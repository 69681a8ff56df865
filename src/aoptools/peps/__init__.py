"""The decomposition of three-dimensional networks, and with it of 2D quantum models.

Leg orders, throughout this package:

    A[S, up, left, down, right]               S fuses the sites of a supercell, row by row
    tensors[x, y, S, up, left, down, right]   1 x 1 or 2 x 2 of those; y counts downwards
    F[top, bottom, up, left, down, right]     one tensor of a cubic network
    a[up, left, down, right]                  a stack of layers; each leg fuses them, ket first

The files, from the bottom up:

    tiling, layers, gauge             the symmetries of a state, and what is done to its tensors
    projectors, corners, patches      the environment, its derivative, and means within it
    objectives, energy                what is maximised
    meanfield, periods, ansatz        which states of a lattice are tried, and which none can hold
    ascent, widening                  L-BFGS at one D and chi; starts for the next D
    race, optimise                    seeds compete at a small chi; the winner's way to the full chi
    environment, row_environment      fresh environments: of corners, and the tensor ring
    state, slab, update, solve        the results, their evolution, and the calls
"""
