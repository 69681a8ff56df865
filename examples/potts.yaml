# The three-state Potts transition, as a quantum chain and as a classical lattice.
# Both have the central charge 4/5. Run with: aoptools run examples/potts.yaml
studies:
  potts_chain:
    model: potts
    parameters:
      g: [0.8, 0.9, 0.97, 1.0, 1.03, 1.1, 1.2]
    chi: [12, 24, 48]
    measure:
      order_squared: (Z[0]*Zdag[1000] + Zdag[0]*Z[1000])/2

  potts_lattice:
    model: classical-potts
    parameters:
      T: {from: 0.9, to: 1.1, steps: 11}
    chi: 24
    measure:
      magnetisation: magnetisation
    references:
      T: {critical temperature: 0.994973}
