"""The tensor ring decomposition: cells, solvers, and the states that they return.

Leg orders, throughout this package:

    A[m, S, m']        state tensor; S fuses the sites of a supercell, the first site slowest
    L[a, m, n]         bath tensors; a joins the cell, m the ket, n the bra
    R[a', m', n']
    W[a, a', out, in]  one site of a row of operators

    .--m-- A --m'--.
    |      | S     |
    L --a- F -a'-- R       the optimisation function, Eq. (7) of the paper
    |      | S'    |
    '--n-- A* -n'--'

Leaving out L and R gives the operator M; leaving out both A's gives the operator H.
"""
