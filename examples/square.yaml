# Two-dimensional quantum models, and the three-dimensional Ising model. It takes a few minutes.
# Run with: aoptools run examples/square.yaml
studies:
  heisenberg_2d:
    model: square-heisenberg
    D: [1, 2, 3]
    references:
      energy:
        quantum Monte Carlo: -0.669442
        best known, D = 2: -0.66023109

  ising_2d:
    model: square-ising
    parameters:
      h: [2.0, 2.4, 2.7, 2.9, 3.0, 3.05, 3.15, 3.3, 3.6]
    D: [1, 2]
    measure:
      # The square of the magnetisation, whose sign is chance.
      order_squared: Z[0,0]*Z[500,0]
    references:
      h: {critical field (Blöte and Deng): 3.04438}

  ising_3d:
    model: cubic-ising
    parameters:
      beta: [0.2, 0.21, 0.225, 0.23, 0.2391, 0.25, 0.27, 0.3]
    D: 2
    chi: 16
    measure:
      magnetisation: magnetisation
    references:
      beta: {critical point (Ferrenberg et al.): 0.221654626}
      magnetisation: {Monte Carlo at 0.2391: 0.667162}
