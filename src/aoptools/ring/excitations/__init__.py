"""Levels above a ground state, in its tangent space.

    ground     the state as excitations need it: in its shortest cell, settled, and not too narrow
    actions    symmetries that its tensors do not carry, as operators on that space
    sectors    which excitations a question means
    band       the lowest levels of one sector, at any momentum
    survey     rough bands of a smaller state, and the continua that they span
    levels     dispersions and gaps
    spectral   the spectral function

As in `solvers/tangent.py`, energies are in the cell's scale, and K is a momentum per cell.
"""
