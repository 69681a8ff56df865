# Bosons at unit filling are a Mott insulator up to t/U = 0.3, and then a superfluid.
# Run with: aoptools run examples/mott.yaml
models:
  bose-hubbard:
    site: boson-4
    hamiltonian: -t*(bdag[0]*b[1] + h.c.) + n[0]*(n[0] - 1)/2

studies:
  mott:
    model: bose-hubbard
    parameters: {t: {from: 0.05, to: 0.4, steps: 8}}
    fixed: {n: 1}
    chi: 40
    measure:
      mu_plus: {gap: true, change: {n: 1}}
      mu_minus: {gap: true, change: {n: -1}}
      S: {structure_factor: "n[0]", k: 0.2}
      fidelity: {overlap: t}
    derive:
      charge_gap: mu_plus + mu_minus
      K: 2*pi*S/0.2 # the Luttinger parameter, where there is no gap
      susceptibility: -2*log(fidelity)/0.05**2
    labels:
      t: $t/U$
      charge_gap: $\Delta_c / U$
      K: $2\pi S(k)/k$
      susceptibility: $\chi_F$
    references:
      K: {end of the superfluid: 2}
