"""Heisenberg cylinders at a large chi: energy, wall time and memory, on one and two threads."""

from common import in_new_process, publish

# The width, chi, tol, and the Monte Carlo energy.
RUNS = [(6, 512, None, -0.672788), (8, 1024, 2e-2, -0.670760)]
CODE = """
import aoptools as aop, time
origin = time.perf_counter()
state = aop.ground_state(aop.Cylinder.named("square-heisenberg", {}), {}, tol={})
print(state.energy, int(state.converged), state.iterations, time.perf_counter() - origin)
"""


def rows():
    for width, chi, tol, exact in RUNS:
        for threads in (1, 2):
            energy, converged, iterations, seconds, memory = in_new_process(
                CODE.format(width, chi, tol), threads
            )
            yield {
                "width": width,
                "settings": f"chi {chi}" + (f", tol {tol:.0e}" if tol else ""),
                "threads": threads,
                "energy": f"{energy:.8f}",
                "above Monte Carlo": f"{1 - energy / exact:.1e}",
                "converged": bool(converged),
                "iterations": int(iterations),
                "wall time (s)": round(seconds),
                "GB": round(memory, 2),
            }


if __name__ == "__main__":
    publish("wide_cylinders", list(rows()))
