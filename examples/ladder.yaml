# A spin ladder with strong rungs in a field. Its gap closes at h = 0.68 and it is saturated from
# h = 1.8 on; between the two it is a Luttinger liquid. The heat maps show both critical fields.
# Run with: aoptools run examples/ladder.yaml
models:
  ladder:
    hamiltonian: S[0]@S[1] + J*(S[0]@S[2] + S[1]@S[3]) - h*(Sz[0] + Sz[1])
    period: 2
    parameters: {J: 0.4}

studies:
  ladder:
    model: ladder
    parameters:
      h: {from: 0, to: 2.4, steps: 25}
    temperature: {from: 0.05, to: 3, steps: 30, spacing: log}
    error: 1e-4
    measure:
      magnetisation: (Sz[0] + Sz[1])/2
    labels:
      magnetisation: $\langle S^z \rangle$
