# The antiferromagnet in a field: one formula, on the infinite plane and on cylinders.
# The figure of `plane` shows both. It takes about a CPU minute.
# Run with: aoptools run examples/plane.yaml
models:
  magnet:
    hamiltonian: S[0,0]@S[1,0] + S[0,0]@S[0,1] - h*Sz[0,0]
studies:
  plane:
    model: magnet
    parameters: &fields
      h: [0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4.5]
    D: [1, 2]
    measure: &measure
      magnetisation: (Sz[0,0] + Sz[1,0]) / 2
      diagonal: S[0,0]@S[1,1]
    compare: tube

  tube:
    model: magnet
    parameters: *fields
    width: [4, 6]
    chi: 32
    tol: 1e-3
    measure: *measure
