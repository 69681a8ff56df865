# A flux quantum through a cylinder pumps the Chern number of a band from one end to the other.
# Run with: aoptools run examples/pump.yaml
models:
  hofstadter:
    site: fermion
    hamiltonian: |
      -(cdag[0,1]*c[0,0] + exp(2j*pi*y/3)*cdag[1,0]*c[0,0] + h.c.)  # a flux of 1/3 a plaquette
      + V*(n[0,0]*n[1,0] + n[0,0]*n[0,1])

studies:
  pump:
    model: hofstadter
    parameters:
      V: [0, 0.5]
      phi: {from: 0, to: 2*pi, steps: 13}
    width: 3
    twist: {n: phi}
    fixed: {n: 1/3}
    chi: 40
    follow: phi
    measure:
      charge: {polarisation: n}
      levels: {entanglement: true}
    labels:
      phi: flux $\phi$
      charge: $\langle Q_L \rangle$
