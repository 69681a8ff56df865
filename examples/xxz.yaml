# The phases of the XXZ chain: a ferromagnet below delta = -1, critical up to 1, then Néel order.
# Run with: aoptools run examples/xxz.yaml
studies:
  xxz_phases:
    model: xxz
    parameters:
      delta: {from: -1.75, to: 2.75, steps: 10}
    chi: [8, 16, 32]
    measure:
      neighbours: Sz[0]*Sz[1]
      long_range: Sz[0]*Sz[100]
    references:
      delta: {end of the ferromagnet: -1, onset of Néel order: 1}
