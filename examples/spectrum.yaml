# What a neutron experiment sees of the spin-1 chain: the magnon band, with the Haldane gap
# 0.4105 at k = pi. Each measurement is a job of its own, so adding one solves nothing again.
# It takes about one CPU minute, half of it for the spectral functions.
# Run with: aoptools run examples/spectrum.yaml
studies:
  spin_one:
    model: haldane
    chi: [16, 32]
    conserve: true # labels the entanglement spectrum by Sz
    measure:
      correlator: {expect: "Sz[0]*Sz[r]", r: {from: 1, to: 60}}
      string_order:
        expect: "-Sz[0] * prod(exp(1j*pi*Sz[j]) for j in range(1, r)) * Sz[r]"
        r: {from: 1, to: 60}
      S_of_k: {structure_factor: "Sz[0]", k: {from: 0, to: pi, steps: 101}}
      magnon: {excitations: 1, change: {Sz: 1}, k: {from: 0, to: pi, steps: 21}}
      gap: {gap: true}
      S_of_k_omega:
        spectral_function: Sz[0]
        k: {from: 0, to: pi, steps: 65}
        omega: {from: 0, to: 5, steps: 251}
        broadening: 0.08
      entanglement: {entanglement: true}
    references:
      gap: {Haldane gap: 0.41047925}
