# Two-dimensional quantum models, and the three-dimensional Ising model.
# It takes about five CPU minutes, half of them for the Heisenberg model at D = 4.
# Run with: aoptools run examples/square.yaml
studies:
  heisenberg_2d:
    model: square-heisenberg
    D: [2, 3, 4]
    measure:
      order_squared: S[0,0]@S[500,0]
    references:
      energy:
        Hasik, D = 2: -0.66023109
        Hasik, D = 3: -0.668127
        Hasik, D = 4: -0.668967
        quantum Monte Carlo: -0.669442

  ising_2d:
    model: square-ising
    parameters:
      h: [2.0, 2.4, 2.7, 2.9, 3.0, 3.03, 3.06, 3.09, 3.12, 3.3, 3.6]
    D: [1, 2, 3]
    chi: 24
    measure:
      magnetisation: abs(Z[0,0])
    references:
      h: {critical field (Blöte and Deng): 3.04438}

  ising_3d:
    model: cubic-ising
    parameters:
      beta: [0.2, 0.21, 0.218, 0.22, 0.221, 0.222, 0.225, 0.23, 0.2391, 0.25, 0.27, 0.3]
    D: 2
    chi: 16
    measure:
      magnetisation: magnetisation
    references:
      beta: {critical point (Ferrenberg et al.): 0.221654626}
      magnetisation: {Monte Carlo at 0.2391: 0.667162}
