"""Matrix product operators: Hamiltonians, and rows of transfer matrices. No state is needed.

An MPO repeats a list of tensors, one for each tensor of the MPS that it acts on. The states of
its bonds are called channels. Leg orders, here and in all packages that build on this one:

    A[m, S, m']        MPS tensor; S fuses its sites, the first site slowest
    W[a, a', out, in]  MPO tensor; the paper's F
    L[n, a, m]         environments, the paper's entanglement baths;
    R[n', a', m']      n joins the bra, a the MPO, m the ket
    X[n, m]            an environment without an MPO

    .--m-- A --m'--.
    |      | S     |
    L --a- W -a'-- R       the optimisation function, Eq. (7) of the paper
    |      | S'    |
    '--n-- A* -n'--'

Leaving out L and R gives the transfer matrix, the paper's M. Leaving out both A's gives the
effective Hamiltonian H_AC, the paper's H. Everything has a mirror image, in which left and right
are swapped, so that the code for the left side serves both.

    row, looping        from terms to one W for each site; the channels of infinite sums
    tensor              what an MPO tensor can do, in the forms `dense`, `sparse` and `trotter`
    mpo, hamiltonian    the two kinds of MPO, with their sign and scale
    supercell, cluster  a model or a network cut into tensors, and its MPO
    asked               the supercell that a user's arguments ask for
    gates               a Hamiltonian of neighbouring tensors, as a matrix for each pair
    symmetries          the MPOs of rotations and permutations
    limits              the memory that such a cut will need
"""
