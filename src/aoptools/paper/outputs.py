"""What the reproduction writes, and from which studies of config.yaml."""

from typing import NamedTuple


class Output(NamedTuple):
    title: str
    caption: str
    studies: tuple[str, ...]


STUDIES = (
    "bond_profile",
    "bond_convergence",
    "diagonalisation",
    "entanglement",
    "epsilon_scan",
    "off_critical",
    "ising2d",
    "ising2d_methods",
    "convergence",
)

FIGURES = {
    "bond_energy": Output(
        "Bond energies of the critical Ising chain",
        "(a) Error of each bond along the supercell; bonds 0 and N join two supercells. "
        "(b) Size of the error of the outermost and the middle bond against χ, with exponential "
        "fits of the middle bond, and exact diagonalisation (ED) of a short chain for scale.",
        ("bond_profile", "bond_convergence", "diagonalisation"),
    ),
    "energy_error": Output(
        "Energy error against the size of the supercell",
        "Relative error of the energy per site, with our logarithmic fit and the published one.",
        ("bond_profile",),
    ),
    "entanglement": Output(
        "Entanglement entropy at the critical point",
        "Entropy between two supercells (a) against χ and (b) against N. Lines are fits that are "
        "linear in the logarithm.",
        ("entanglement",),
    ),
    "ising2d": Output(
        "Free energy of the critical 2D Ising model",
        "Relative error against χ for clusters (Lx, Ly). The legend gives the exponent of each "
        "fitted power law.",
        ("ising2d",),
    ),
    "convergence": Output(
        "Convergence of the eigenvalue scheme and of two others",
        "Relative error of the middle bond against (a) iterations and (b) CPU time, all from one "
        "random start. A cross marks a run that met its cap before it converged.",
        ("convergence",),
    ),
}

TABLES = {
    "ising2d": Output(
        "Four methods on the critical 2D Ising model",
        "Relative error of the free energy at χ = 16. An iteration is a layer for iTEBD, a "
        "ring around the cell for NCD, and a round of eigenproblems for AOP. The contractors of "
        "NCD are MPS of dimension χ; a row marked as the variant without MPS counts doublings.",
        ("ising2d", "ising2d_methods"),
    ),
    "fits": Output(
        "Fits",
        "Unweighted least squares over converged points, with standard errors. The paper gives "
        "coefficients for two of them.",
        ("bond_profile", "bond_convergence", "entanglement", "epsilon_scan", "ising2d"),
    ),
    "claims": Output(
        "Verdicts",
        "A number must round to the published digits, and a fitted one may be two standard errors "
        "further off. An error or a count given as O(10^k) must be below 10^(k+1). “About” allows "
        "half a decade. A straight line needs R² of 0.95.",
        STUDIES,
    ),
}
