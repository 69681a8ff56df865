# A model of your own. The frustrated chain dimerises above j2 = 0.24.
# Run with: aoptools run examples/j1j2.yaml
models:
  j1j2:
    site: spin-1/2
    hamiltonian: S[0]@S[1] + j2*S[0]@S[2]

studies:
  dimerisation:
    model: j1j2
    parameters: {j2: [0.1, 0.2, 0.3, 0.35, 0.4, 0.45, 0.5]}
    chi: [8, 16, 32]
    measure: {dimer: "abs(S[0]@S[1] - S[1]@S[2])"} # which bonds are strong is chance
    references:
      j2: {onset of dimerisation: 0.2411}
