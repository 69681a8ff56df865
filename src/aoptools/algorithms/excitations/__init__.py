"""Levels above a ground state, in its tangent space.

    shortest, ground     the state as excitations need it: in its shortest cell, relaxed, and wide
    symmetries, actions  which symmetries it keeps, and its domain walls; how they act
    sectors, species     which excitations a question means, and their bands
    coordinates          a basis of one sector in which H is roughly diagonal
    band, minima         the lowest levels of one sector at any momentum, and the bottom of a band
    single, dense        one rough level; all levels of a small tangent space at many momenta
    survey               rough bands of a smaller state, and the continua that they span
    levels, spectral     dispersions and gaps; the spectral function
    spectroscopy         the questions that can be put to a state

As in `mps/tangent.py`, energies are in the unit of the MPO, and K is a momentum per cell.
"""
