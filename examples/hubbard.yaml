# The Hubbard chain against its filling, to a given accuracy. `exact` comes from Lieb and Wu.
# Run with: aoptools run examples/hubbard.yaml
studies:
  hubbard:
    model: hubbard
    parameters:
      U: [2, 8]
    fixed:
      n: [1/4, 1/3, 1/2, 2/3, 3/4, 1]
      Sz: 0
    error: 3e-4
    measure:
      double_occupancy: nup[0]*ndn[0]
