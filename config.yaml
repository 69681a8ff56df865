# The benchmarks of S.-J. Ran, Phys. Rev. E 93, 053310 (2016).
# Every list is an axis of a grid; docs/configuration.md explains each key.

paper: true # draw the paper's figures and tables from the studies of these names

studies:
  # Bond energies along the supercell, and the energy error against its size.
  bond_profile:
    model: transverse-ising
    parameters: {h: 0.5}
    method: als
    N: [2, 4, 6, 8, 10, 12]
    chi: 6
    epsilon: 1e-4

  # The outermost and the middle bond against chi.
  bond_convergence:
    model: transverse-ising
    parameters: {h: 0.5}
    method: als
    N: 10
    chi: [2, 3, 4, 5, 6]
    epsilon: [1e-3, 1e-4]

  diagonalisation:
    model: transverse-ising
    parameters: {h: 0.5}
    method: [ed-open, ed-periodic]
    N: 12

  entanglement:
    model: transverse-ising
    parameters: {h: 0.5}
    method: als
    N: [2, 4, 6, 8]
    chi: [2, 4, 6, 8, 12, 16]
    epsilon: 1e-4

  # The order of the Trotter error, and the cost against epsilon.
  epsilon_scan:
    model: transverse-ising
    parameters: {h: 0.5}
    method: als
    N: 6
    chi: 8
    epsilon: [1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6]

  # The critical field is here for comparison.
  off_critical:
    model: transverse-ising
    parameters: {h: [0.2, 0.4, 0.5, 1.0]}
    method: als
    N: 2
    chi: 8
    epsilon: 1e-5
    trace: true

  # The classical model; its temperature T is critical by default.
  ising2d:
    model: ising-plaquette
    method: als
    Lx: [1, 2, 3]
    Ly: [1, 2, 3]
    chi: [2, 4, 8, 16]

  ising2d_methods:
    model: ising-plaquette
    method: [als, itebd, modified-itebd, ncd-mps]
    chi: 16
    start: random
    max_iterations: 10000
    trace: true

  # Contraction-truncation needs about 1/epsilon iterations for each unit of imaginary time,
  # so it always ends at the cap.
  convergence:
    model: transverse-ising
    parameters: {h: 0.5}
    method: [als, modified-itebd, contraction-truncation]
    N: 6
    chi: 8
    epsilon: 1e-4
    start: random
    max_iterations: 30000
    trace: true
