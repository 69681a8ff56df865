# A dynamical phase transition. The Ising chain starts in its ground state at g = 3. After a quench
# across the critical point g = 1, the Loschmidt rate has cusps; after one to g = 1.5 it is smooth.
# Run with: aoptools run examples/quench.yaml
models:
  ising:
    hamiltonian: -X[0]*X[1] - g*Z[0]

studies:
  quench:
    model: ising
    parameters:
      g: [0.5, 1.5]
    initial: {ground_state: {g: 3}}
    time: {from: 0, to: 4, steps: 161}
    chi: 48 # a ceiling. The figures show from when it is too low.
    measure:
      magnetisation: Z[0]
      correlator: {expect: "X[0]*X[r]", r: {from: 1, to: 20}}
    labels:
      magnetisation: $\langle Z \rangle$
      correlator: $\langle X_0 X_r \rangle$
