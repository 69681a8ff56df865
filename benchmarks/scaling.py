"""The flop rate, the growth of time and memory, a large run, and the cost of starting a job."""

import contextlib
import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
import warnings

import numpy as np
from common import in_new_process, publish

import aoptools as aop
from aoptools.files import write_text
from aoptools.linalg.blocks import Blocks
from aoptools.operators.supercell import Supercell
from aoptools.pipeline import receipts
from aoptools.pipeline.processes import START
from aoptools.study import layout
from aoptools.study.kinds import built_in, kind_of

HEISENBERG = aop.Chain.named("heisenberg")
LARGE_RUN = """
import aoptools as aop, math, time
origin = time.perf_counter()
energy = aop.ground_state(aop.Chain.named("heisenberg"), 256, tol=6e-5).energy
print(time.perf_counter() - origin, 1 - energy / (0.25 - math.log(2)))
"""


def best_time(function, repeat=9):
    return min(timeit.repeat(function, number=1, repeat=repeat))


def flop_rate(chi=256, d=2, N=2):
    rng, (W,) = np.random.default_rng(0), Supercell(HEISENBERG._line, (N,)).mpo.tensors
    sides = map(Blocks.plain, rng.random((2, chi, W.before.dimension, chi)))
    H, A = W.effective(*sides), rng.random(chi * d**N * chi)
    flops = 2 * A.size * (2 * chi * d + d**N)  # a dense matrix on each end, and the bulk
    square = rng.random((1024, 1024))
    ours, plain = (
        flops / best_time(lambda: H(A), 30),
        2 * 1024**3 / best_time(lambda: square @ square),
    )
    return f"{ours / plain:.0%} ({ours / 1e9:.0f} of {plain / 1e9:.0f} Gflop/s)"


def iteration_cost(model, chi, N, **options):
    """The mean time of the first four iterations at the full chi, and the peak of memory."""

    def run():
        steps = []

        def stop_after_five(step):
            if step.chi == chi:
                steps.append(step)
            if len(steps) == 5:
                raise KeyboardInterrupt

        with contextlib.suppress(KeyboardInterrupt):
            aop.ground_state(model, chi, N=N, callback=stop_after_five, **options)
        return (steps[-1].cpu_time - steps[0].cpu_time) / (len(steps) - 1)

    seconds = run()
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def exponents(x_time, x_memory, costs):
    pairs = zip((x_time, x_memory), np.log(costs).T, strict=True)
    return "{:.2f} and {:.2f}".format(*(np.polyfit(np.log(x), y, 1)[0] for x, y in pairs))


def large_run(threads):
    return "{:.0f} s, error {:.1e}, {:.2f} GB".format(*in_new_process(LARGE_RUN, threads))


def als_time():
    origin, model = time.process_time(), aop.Chain.named("transverse-ising")
    energy = aop.ground_state(model, 6, N=12, epsilon=1e-4, method="als").energy
    return f"{time.process_time() - origin:.1f} s, error {1 + math.pi * energy:.3e}"


def start_up():
    """A job with next to nothing to solve, started as on a cluster, against its imports."""
    model = built_in("tilted-ising")
    point = kind_of(model).point(model, {"chi": 1, "N": 1, "start": "random"})
    order = {"name": point.name, "point": point.to_json(), "code": "any", "restart": False}
    job = ["-P", START, "point", point.name, "0", "0", "0"]
    times = {"job": [], "imports": []}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_text(layout.order("point", point.name), json.dumps(order))
        for _ in range(15):
            receipts.withdraw(point.name)
            for name, words in (
                ("job", job),
                ("imports", ["-c", "import numpy, scipy.linalg, netCDF4"]),
            ):
                origin = time.perf_counter()
                subprocess.run([sys.executable, *words], check=True, capture_output=True)
                times[name].append(time.perf_counter() - origin)
    job, imports = map(statistics.median, times.values())
    return f"{job / imports:.2f} ({job:.2f} s against {imports:.2f} s)"


def measures():
    yield "Inner operator at chi = 256, against a plain matrix product", flop_rate()
    yield "Start-up of a point job, against its imports alone", start_up()
    yield "ALS at N = 12, chi = 6, epsilon = 1e-4", als_time()
    chis, Ns = np.array([32, 64, 128, 224, 320]), np.array([6, 8, 10, 12, 14])
    yield (
        "Exponents of time and memory in chi, from 32 to 320",
        exponents(chis, chis, [iteration_cost(HEISENBERG, chi, 2, conserve=False) for chi in chis]),
    )
    yield (
        "One tensor of N = 6 to 14 sites: of time in N 2^N, and of memory in 2^N",
        exponents(Ns * 2**Ns, 2**Ns, [iteration_cost(HEISENBERG, 8, N) for N in Ns]),
    )
    lengths, ladder = (4, 8, 16, 28, 40), aop.Cylinder.named("square-heisenberg", 2, wrap=False)
    for conserve in (True, False):
        costs = [iteration_cost(ladder, 96, N, conserve=conserve, tol=1e-12) for N in lengths]
        yield (
            f"In the cell's length, from 4 to 40: a ladder at chi = 96, conserve={conserve}",
            exponents(lengths, lengths, costs),
        )
    for threads in (1, 2):
        yield f"Heisenberg at chi = 256, {threads} thread(s)", large_run(threads)


if __name__ == "__main__":
    warnings.simplefilter("ignore", aop.ConvergenceWarning)
    publish("scaling", [{"measure": name, "result": result} for name, result in measures()])
