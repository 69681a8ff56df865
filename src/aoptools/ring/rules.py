"""Every rule of thumb that steers a run, with its reason.

Energies are in units of the Hamiltonian's root mean square per site. The truncation residual is
the part of H|A> that only a larger chi can hold. None of these numbers enters a result's
meaning: they decide which state is found, and how soon.
"""

from typing import NamedTuple


class Effort(NamedTuple):
    """Of a round of trials."""

    sites: int  # the longest cell, unless the model's own period asks for more
    chi: int
    stage_iterations: int  # at most, at each smaller chi
    last_iterations: int  # and at the last
    settled: float  # the residual that ends a trial, over the truncation residual
    error: float  # the most that truncation may cost, over the square of its residual


class Rules(NamedTuple):
    # States of one tensor. A cell without charges is kept whole up to this size, because bonds
    # inside a tensor are not truncated. Other cells are cut into pairs of sites, if those fit.
    tensor: int = 32
    overhead: int = 4  # the states whose cost equals that of a tensor's calls and factorisations

    # One iteration.
    inner: tuple[float, float] = (1e-3, 3e-2)  # the bounds of inner tolerances, over the residual
    coarse: float = 5.0  # times as loose, until the residual is below truncation's,
    coarse_inner: float = 0.1  # but never looser than this
    single_tol: float = 1e-4  # baths need no more than single precision above this tolerance,
    single_size: int = 2000  # and gain from it above this many entries of a tensor
    patience: int = 8  # iterations without progress before a slower and safer method takes over
    safe_steps: int = 45  # that it takes at first
    frustrated: float = 2e-4  # below this residual, slow progress is no fault of the method
    settled: float = 1e-3  # below this residual, a direction without weight will gain none

    # Tails of infinite range.
    tails: float = 1e-2  # their baths' tolerance, over others': its error is one of the energy
    single_offset: float = 100.0  # a larger sum of couplings across a bond needs double precision
    fine_fit: float = 1e-13  # of the couplings under which the energy is measured, once
    fit_share: float = 1e-2  # of an `error` that is asked for, if that is finer than the usual fit
    coarse_fit: float = 1e-4  # and the variance, whose cost is the square of the channels
    paired: int = 640  # chi times channels, up to which every iteration can afford that variance
    shared: int = 256  # sites, beyond which their terms count alike on all bonds of a cell
    flowing: int = 1024  # and beyond which they carry the current of settled correlations
    sketch: int = 8  # the sites into which they are folded where only starts are sought,
    outline: int = 4  # and where they only tell phases apart

    # Growth. By default chi doubles once it is `measurable`. With a given `tol` it grows
    ready: float = 1.0  # once the residual is below this, over the truncation residual,
    brisk: range = range(4, 17)  # and fourfold from these, where calls cost more than flops
    noise: float = 0.05  # in new directions; without it the state keeps costly symmetries
    surplus: float = 1.25  # with charges, bonds overshoot so that Schmidt values choose sectors

    # The error of the energy.
    measurable: float = 0.5  # the residual below which a chi shows its worth, over truncation's
    settled_share: float = 0.1  # and below which two chi may be compared without their history
    unsettled: float = 1.0  # the weight of the residual: its modes are softer than truncation's
    least_loss: float = 0.15  # of energy, over the variance: no local excitation costs more
    gapless_loss: float = 1.0  # the same for soft modes, which stiff ones hide at a smaller chi
    exponents: tuple[float, float] = (2.0, 6.0)  # between which the error falls with chi
    ising: float = 4.1  # the exponent for c = 1/2: no gapless chain gains faster from chi
    softening: float = 0.3  # a loss that has grown keeps growing with chi, as gaps close
    apart: float = 0.7  # the ratio of two chi, or variances, from which their energies tell a slope
    lever: float = 8.0  # the fall of the variance over which unsettled modes hardly bend that slope
    window: int = 2  # iterations that gain about as much as all the later ones together
    far: float = 10.0  # above this multiple of the error asked for, chi grows without waiting
    aim: float = 0.8  # of the error asked for, so that a last small step is rarely needed
    least_growth: float = 1.2  # of chi: a smaller step would not pay for itself
    scout: int = 16  # the chi from which the final one can be foreseen

    # Stopping.
    slow: int = 15  # iterations in which the residual does not halve
    negligible: float = 1e-2  # a slow residual that is accepted, over the truncation residual
    stalled: int = 100  # slow iterations in which the value hardly rises either

    # Product states to start from.
    starts: int = 8  # random ones for each period, real and as many complex
    sweeps: int = 14  # that relax them: enough to tell valleys apart
    distinct: float = 2e-3  # values that differ by less belong to one valley
    rival: float = 0.4  # quantum fluctuations can reverse valleys that lie this close
    windows: int = 256  # states of the sites that a term spans, less one, to search them all
    flat: float = 3e-2  # the slope below which a start has reached its valley's floor

    # The search. Above a large chi, charges pay; below, a state that breaks them is as quick, and
    # lower. And a large run costs more than the trials that it takes to be sure of its cell.
    large: int = 64
    quick: Effort = Effort(4, 4, 2, 4, 1.0, 300)  # for every run: a few milliseconds
    thorough: Effort = Effort(8, 8, 6, 60, 0.2, 0.5)  # if the result is in doubt
    long: Effort = Effort(24, 8, 6, 12, 0.2, 0.5)  # if the order may be incommensurate,
    gapless: float = 1e-6  # as it is not if the truncation residual is below this
    bands: Effort = Effort(0, 32, 3, 25, 0.7, 1.0)  # enough to tell how bands share a filling
    promise: float = 2.0  # what a gapless state has yet to gain, over the error of such a trial
    margin: float = 0.7  # of the truncation error, by which a shorter cell may fall short
    order: float = 0.25  # between one-site density matrices, more than truncation can feign
    misfit: float = 0.4  # a residual that a cell which fits soon leaves behind
    look: int = 8  # iterations that tell a network's product states apart
    trial_leg: int = 27  # states on a side of the largest cluster that a network tries
    attempts: int = 3  # full runs, in different cells
    rugged: range = range(3, 33)  # chi whose local optima differ by more than a few percent
    rough: float = 3e-2  # the residual that tells such optima apart, over the truncation residual
    # In cells, over chi^2; or over chi, with a U(1) charge, whose modes take more of chi.
    longest_correlation: float = 1e3  # a longer one is a superposition

    # Rival phases of a chain.
    loop: int = 4096  # states of a closed chain that is solved exactly
    latent: float = 0.1  # between the energies of terms, more than truncation can feign
    loss: tuple[float, float] = (0.3, 2.0)  # between which the true error lies, over its estimate

    # Rival phases of a network.
    shortfall: tuple[float, float] = (1.0, 6.0)  # of ln Z, over the truncation residual squared
    # A state mixes the images of another one if its correlation length exceeds both of these:
    resolved: float = 0.04  # over its truncation residual, so that chi sets it, and no gap;
    domains: float = 1.1  # times the other's, at the same chi

    # Stability.
    momenta: int = 48  # per site, at which a small copy of the state is scanned
    doubt: float = 3.0  # how far its levels may fall with chi, over its truncation residual
    brief: int = 25  # iterations that show where a start leads
    budget: int = 800  # iterations of a search that escapes may fill; a large cell's count more
    check: int = 100  # iterations that cost about as much as a check of a doubtful state
    angles: int = 16  # about each charge, at which product states seek a spiral's pitch
    promise_kept: float = 0.7  # the share of the foreseen gain that ends the search for an escape
    crystal: float = 0.4  # a small chi or a loose tol gives a gapless chain orders up to this
    confining: float = 2e-2  # a partner that lies higher binds walls into one local excitation
    shrunk: float = 0.75  # the length of its domains, over what a free gas of walls gives them
    wall_shares: tuple[float, ...] = (1, 0.2, 5)  # of their density: a start often freezes again
    turns: int = 8  # of brief runs and new angles, in which a spiral finds its pitch
    near_axis: float = 0.05  # a momentum this close to 0 or pi needs no spiral

    # Excitations.
    smaller: int = 4  # a state with so many times less chi, but `scout` at least, gives rough bands
    scanned: tuple[int, int] = (16, 8)  # at so many momenta a period; fewer for each single ky
    symmetric: float = 30.0  # what a kept symmetry's overlap lacks, over the squared truncation,
    nearly: float = 3.0  # or over the truncation itself, if chi alone can break it
    penalties: tuple[float, float] = (4.0, 64.0)  # on other sectors: first a band's width, and last

    # Charges that the solver chooses.
    commensurate: float = 0.01  # how far a trial's mean charge may lie from its sector's
    off_centre: float = 0.1  # of a gap that only chi keeps open, by which a field may be missed


RULES = Rules()
