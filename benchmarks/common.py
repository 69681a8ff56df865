"""What the benchmarks share: their output folder, and a description of the machine."""

import os
import platform
import statistics
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import pandas as pd

import aoptools as aop
from aoptools.files import write_text
from aoptools.models.exact import hubbard_energy
from aoptools.study.present.tables import markdown

OUTPUT = Path("results/benchmarks")

# Published or numerical references, for the built-in models without a closed form.
REFERENCES = {
    "tilted-ising": -1.723223027659,
    "ladder": -0.578043140180,
    "haldane": -1.401484038971,
    "hard-squares": 0.407495101260688,
}
_HOPPING = "cupdag[0]*cup[1] + cdndag[0]*cdn[1]"
HUBBARD = aop.Chain(f"-({_HOPPING} + hc({_HOPPING})) + 4*nup[0]*ndn[0]", "electron")


def hubbard_filled(n: float) -> float:
    """Lieb and Wu's energy of HUBBARD, which lacks the built-in model's -U n / 2."""
    return hubbard_energy(4, n) + 2 * n


def timed(function, *arguments, **options):
    """Its result, and its CPU time."""
    origin = time.process_time()
    return function(*arguments, **options), time.process_time() - origin


def beside_peer(model, fixed, exact, target, peer_seconds, repeats=3):
    """Medians of runs that take turns. Ours lasts from the call to the measured energy."""

    def energy(seed):
        return aop.ground_state(model, error=target, fixed=fixed, seed=seed).energy

    rounds = [(peer_seconds(), *timed(energy, seed)) for seed in range(repeats)]
    theirs, energies, ours = zip(*rounds, strict=True)
    theirs, ours = statistics.median(theirs), statistics.median(ours)
    row = {
        "error": f"{target:.1e}",
        "TeNPy (s)": float(f"{theirs:.2g}"),
        "aoptools (s)": float(f"{ours:.2g}"),
        "ratio": round(theirs / ours, 1),
        "largest true error": f"{(max(energies) - exact) / abs(exact):.1e}",
    }
    print(row, file=sys.stderr, flush=True)
    return row


def in_new_process(code: str, threads: int) -> list[float]:
    """The numbers that the code prints, and then the peak of its memory in GB."""
    # getrusage would count the peak of this process too.
    peak = "print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) * 1024e-9)"
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    printed = subprocess.check_output(
        [sys.executable, "-c", f"{code}\n{peak}"], env=os.environ | limits
    )
    return list(map(float, printed.split()))


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    packages = ", ".join(f"{x} {version(x)}" for x in ("numpy", "scipy", "physics-tenpy"))
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"


def publish(name: str, rows: list[dict[str, object]], *notes: str) -> None:
    table = pd.DataFrame(rows)
    text = "\n".join([markdown(table), *notes, machine(), ""])
    write_text(OUTPUT / f"{name}.md", text)
    write_text(OUTPUT / f"{name}.csv", table.to_csv(index=False))
    print(f"\n## {name}\n\n{text}", flush=True)
