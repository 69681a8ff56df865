"""Uniform matrix product states, and what can be done to them without seeking a ground state.

`operators/__init__.py` states the leg orders.

    uniform, canonical    the mixed canonical form, and how to bring any tensors into it
    any_gauge             the same for dense tensors from outside, which may be badly scaled
    products              product states and random states
    purification          a thermal state, as a pure state of the sites and their ancillas
    transfer, dilute      transfer matrices and their fixed points; sums over them in a dilute state
    environments          L and R of an MPO, the effective Hamiltonians, the residuals
    boundary, tails       how L is solved, for finite terms and for infinite sums
    tangent               the environments of a state with one tensor changed
    expansion             wider bonds for the same state
    truncation            narrower bonds, and the state of new AC and C
    regroup               the same state in another cell, frame or set of charges
    hidden_charges        the charges of a state whose tensors have no blocks
    site_form             one dense tensor a site, in which any two states can meet
    superposition         one part of a sum of ordered states
"""
