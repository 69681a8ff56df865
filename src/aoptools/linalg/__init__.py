"""Block-sparse tensors and solvers. It knows no physics, and it alone knows how charges are stored.

legs, blocks, moves, sectors, kernel        tensors with charges, and their contraction
pairs                                       gates on two tensors, and splitting those again
arrays, factor                              helpers for dense arrays, and decompositions
krylov, lanczos, arnoldi, shifted, davidson eigenvectors, exponentials and geometric series
anderson, lbfgs, tape                       optimisers, and derivatives for them
"""
