"""The tensor ring decomposition: cells, solvers, the search, and the states that it returns.

A state repeats a list of tensors, each of which holds one or more sites. Bond i lies on the left
of tensor i. Leg orders, throughout this package:

    A[m, S, m']        state tensor; S fuses its sites, the first site slowest
    L[n, a, m]         bath tensors; n joins the bra, a the cell, m the ket
    R[n', a', m']
    X[n, m]            a bath without a cell
    W[a, a', out, in]  one site of a row of operators

    .--m-- A --m'--.
    |      | S     |
    L --a- F -a'-- R       the optimisation function, Eq. (7) of the paper
    |      | S'    |
    '--n-- A* -n'--'

Leaving out L and R gives the operator M; leaving out both A's gives the operator H. Whatever
lies on the right is stored as seen in a mirror, so that the code for the left side serves both.
"""
