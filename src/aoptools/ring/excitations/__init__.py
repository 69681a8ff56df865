"""Levels above a ground state, in its tangent space.

    ground     the state as excitations need it: in its shortest cell, settled, and not too narrow
    symmetries which ones it keeps, and its walls; `actions` makes them operators on that space
    sectors    which excitations a question means; `species` leads from those to their bands
    band       the lowest levels of one sector, at any momentum
    survey     rough bands of a smaller state, and the continua that they span
    levels     dispersions and gaps
    spectral   the spectral function

As in `solvers/tangent.py`, energies are in the cell's scale, and K is a momentum per cell.
"""
