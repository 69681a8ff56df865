# The spin-1 chain. String order marks the Haldane phase, which ends near d = 0.97.
# Run with: aoptools run examples/haldane.yaml
studies:
  haldane:
    model: haldane
    parameters:
      d: [0, 0.4, 0.8, 1.0, 1.2, 1.6]
    chi: [16, 32, 64]
    measure:
      # exp(i pi Sz) = 1 - 2 Sz^2
      string_order: >-
        -Sz[0] * (1 - 2*Sz[1]**2) * (1 - 2*Sz[2]**2) * (1 - 2*Sz[3]**2) * (1 - 2*Sz[4]**2)
        * (1 - 2*Sz[5]**2) * (1 - 2*Sz[6]**2) * Sz[7]
    references:
      d: {end of the Haldane phase: 0.97}
