# The square-lattice antiferromagnet on cylinders, against their width.
# Run with: aoptools run examples/cylinder.yaml
studies:
  cylinder:
    model: square-heisenberg
    width: [4, 6, 8]
    chi: [64, 128, 256]
    tol: 1e-3
    measure:
      along: S[0,0]@S[1,0]
      around: S[0,0]@S[0,1]
    references:
      energy: {"plane, Monte Carlo": -0.669442}
