"""The five figures of the paper's benchmarks. Each draws whatever grid its studies hold."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from aoptools.paper.analysis import FITS, Frames, bond_error, fitted_curves, middle_bond_trace
from aoptools.study.present.drawing import GREY, legend, log_ticks, look, panels, series
from aoptools.study.present.frames import curves, label

_METHODS = {"als": "AOP (ALS)", "modified-itebd": "modified iTEBD", "itebd": "iTEBD"}
_SYMBOLS = {"chi": r"\chi", "epsilon": r"\varepsilon", "N": "N", "h": "h"}


def _number(value: float) -> str:
    power = math.log10(value) if 0 < value < 0.01 else 0.5
    return f"10^{{{power:.0f}}}" if power.is_integer() else f"{value:g}"


def _label(key: dict[str, Any]) -> str:
    return ", ".join(
        f"${_SYMBOLS[name]} = {_number(value)}$" if name in _SYMBOLS else label({name: value})
        for name, value in key.items()
    )


def _title(ax: Axes, letter: str, frame: pd.DataFrame) -> None:
    """The panel's letter, and the settings that all its points share."""
    fixed = {x: frame[x].iloc[0] for x in _SYMBOLS if x in frame and frame[x].nunique() == 1}
    ax.set_title(f"{letter} {_label(fixed)}".strip())


def _bond_profile(ax: Axes, frame: pd.DataFrame) -> None:
    for i, (key, rows) in enumerate(curves(frame, "", always=["N"])):
        row: Any = next(rows.itertuples())
        bonds = np.arange(row.N + 1)
        errors = row.bond_energies[bonds % row.N] - row.exact
        series(ax, bonds, 1e6 * errors, row.converged, label=_label(key), **look(i))
    ax.axhline(0, color=GREY, linewidth=0.7, zorder=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="position $i$", ylabel=r"$(E_{i,i+1} - E_\mathrm{exact}) \times 10^6$")
    ax.set_ymargin(0.05)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.25 * (high - low))
    legend(ax, ncols=3, loc="upper center")
    _title(ax, "(a)", frame)


def _bond_name(i: int) -> str:
    return f"$E_{{{i},{i + 1}}}$"


def _bond_convergence(ax: Axes, frame: pd.DataFrame) -> None:
    fit = FITS["middle-bond"]
    for i, (key, rows) in enumerate(curves(frame, "chi", always=["epsilon"])):
        outer = {"linewidth": 0.6, "markerfacecolor": "white"}
        for bond, style in ((1, outer), (rows.N.iloc[0] // 2, {"linestyle": "none"})):
            text = f"{_bond_name(bond)}, {_label(key)}"
            errors = abs(bond_error(rows, bond))
            series(
                ax,
                rows.chi,
                errors,
                rows.converged,
                label=text,
                ms=6.5 - 2.5 * (i % 2),
                **look(i),
                **style,
            )
        line, reference = fit.line(rows), fit.published(rows)
        if line and reference:
            text = rf"fit, $e^{{{line.slope:.3f}\chi {line.intercept:+.3f}}}$"
            ax.plot(rows.chi, np.exp(line.at(rows.chi)), color=f"C{i}", linewidth=1.5, label=text)
            paper = np.exp(float(reference["slope"]) * rows.chi + float(reference["intercept"]))
            ax.plot(rows.chi, paper, color=GREY, linestyle="--", label="published fit")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=r"$\chi$", ylabel=r"$|E_{i,i+1} - E_\mathrm{exact}|$", yscale="log")
    _title(ax, "(b)", frame)


def _diagonalisation_lines(ax: Axes, frame: pd.DataFrame) -> None:
    for _, rows in curves(frame, ""):
        N, is_open = rows.N.iloc[0], rows.method.iloc[0] == "ed-open"
        for bond, dashes in ((1, "-."), (N // 2 - 1, ":")) if is_open else ((1, (0, (6, 2))),):
            text = f"ED, $N = {N}$, " + (f"open, {_bond_name(bond)}" if is_open else "periodic")
            error = abs(bond_error(rows, bond)[0])
            ax.axhline(error, color="C2" if is_open else "C3", linestyle=dashes, label=text)


def bond_energy(canvas: Figure, frames: Frames) -> None:
    left, right = panels(canvas, 1, 2)
    canvas.set_figwidth(8.4)
    _bond_profile(left, frames["bond_profile"])
    _bond_convergence(right, frames["bond_convergence"])
    _diagonalisation_lines(right, frames["diagonalisation"])
    legend(right, loc="center left", bbox_to_anchor=(1, 0.5))


def energy_error(canvas: Figure, frames: Frames) -> None:
    (ax,) = panels(canvas, 1, 1)
    fit, frame = FITS["energy-error"], frames["bond_profile"]
    for i, (key, rows, line) in enumerate(fitted_curves(fit, frame)):
        style = {"label": _label(key) or "computed", "linestyle": "none", **look(i)}
        series(ax, rows.N, 1e6 * rows.error, rows.converged, **style)
        if line:
            text = rf"fit, ${1e6 * line.slope:.2f}\,\ln N {1e6 * line.intercept:+.2f}$"
            ax.plot(rows.N, 1e6 * line.at(np.log(rows.N)), color=f"C{i}", label=text)
        if reference := fit.published(rows):
            slope, intercept = (1e6 * float(reference[part]) for part in ("slope", "intercept"))
            text = rf"published, ${slope:.1f}\,\ln N {intercept:+.1f}$"
            ax.plot(rows.N, slope * np.log(rows.N) + intercept, "--", color=GREY, label=text)
    log_ticks(ax, frame.N)
    ax.set(xlabel="$N$", ylabel=r"relative error $\Delta E \times 10^6$")
    legend(ax)
    _title(ax, "", frame)


def entanglement(canvas: Figure, frames: Frames) -> None:
    frame = frames["entanglement"]
    parts = zip(panels(canvas, 1, 2, 3.2), ("(a)", "(b)"), ("chi", "N"), strict=True)
    for ax, letter, along in parts:
        for i, (key, rows, line) in enumerate(fitted_curves(FITS[f"entropy-{along}"], frame)):
            style = {"label": _label(key), "linestyle": "none", **look(i)}
            series(ax, rows[along], rows.entropy, rows.converged, **style)
            if line:
                ax.plot(rows[along], line.at(np.log2(rows[along])), color=f"C{i}", linewidth=0.8)
        log_ticks(ax, frame[along])
        ax.set(xlabel=f"${_SYMBOLS[along]}$", ylabel="entanglement entropy $S$")
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.22 * (high - low))
        legend(ax, ncols=4, loc="upper center", handletextpad=0, columnspacing=0.4)
        _title(ax, letter, frame)


def ising2d(canvas: Figure, frames: Frames) -> None:
    (ax,) = panels(canvas, 1, 1, 3.2)
    canvas.set_figwidth(5)
    fit, frame = FITS["free-energy"], frames["ising2d"]
    for key, rows in curves(frame, "chi", always=["Lx", "Ly"]):
        Lx, Ly, line = key.pop("Lx"), key.pop("Ly"), fit.line(rows)
        text = f"({Lx}, {Ly}) {_label(key)}" + (rf" $\chi^{{{line.slope:.2f}}}$" if line else "")
        style = look(Ly - 1) | {"color": f"C{Lx - 1}", "markerfacecolor": "none"}
        series(ax, rows.chi, rows.error, rows.converged, label=text, linestyle="none", **style)
        if line:
            ax.plot(rows.chi, np.exp(line.at(np.log(rows.chi))), color=style["color"], lw=0.5)
    log_ticks(ax, frame.chi)
    ax.set(xlabel=r"$\chi$", ylabel="relative error of the free energy", yscale="log")
    legend(ax, title="$(L_x, L_y)$, fit", loc="center left", bbox_to_anchor=(1, 0.5))


def convergence(canvas: Figure, frames: Frames) -> None:
    frame = frames["convergence"]
    axes = panels(canvas, 1, 2, 3.1)
    for i, (key, rows) in enumerate(curves(frame, "", always=["method"])):
        row: Any = next(rows.itertuples())
        method, sampled = key.pop("method"), np.isfinite(row.trace_iteration)
        text = f"{_METHODS.get(method, method)} {_label(key)}".strip()
        text += "" if row.converged else f" (cap: {row.max_iterations:,} iterations)"
        errors = middle_bond_trace(row)[sampled]
        trusted = np.append(np.ones(len(errors) - 1, bool), row.converged)
        for ax, x in zip(axes, (row.trace_iteration, row.trace_cpu_time), strict=True):
            dashes = ("-", "--", "-.", ":")[i % 4]
            series(ax, x[sampled], errors, trusted, label=text, color=f"C{i}", linestyle=dashes)
    middle = frame.N.iloc[0] // 2
    for ax, letter, xlabel in zip(axes, ("(a)", "(b)"), ("iteration", "CPU time (s)"), strict=True):
        ax.set(xscale="log", yscale="log", xlabel=xlabel)
        ax.set_ylabel(f"relative error of {_bond_name(middle)}")
        _title(ax, letter, frame)
    legend(axes[0], canvas, loc="outside lower center", ncols=4)


BUILDERS = {f.__name__: f for f in (bond_energy, energy_error, entanglement, ising2d, convergence)}
