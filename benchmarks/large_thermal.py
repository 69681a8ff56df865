"""CPU time and memory of two hard thermal states, to an error of 1e-3. It takes half an hour."""

from common import in_new_process, publish

_RUN = """
import time, warnings, aoptools as aop
warnings.simplefilter("ignore")
*_, hot = aop.thermal_state({})
print(hot.energy, hot.error, int(hot.converged), hot.chi, time.process_time())
"""
CASES = {
    "Hubbard, U = 4, n = 3/4, T = 0.2": (
        "aop.Chain.named('hubbard', U=4), [0.2], 1e-3, fixed={'n': 0.75}"
    ),
    "Heisenberg, width 4, T = 0.25": (
        "aop.Cylinder.named('square-heisenberg', 4), [2, 1, 0.5, 0.25], 1e-3, chi=900"
    ),
}
COLUMNS = ("energy", "estimated error", "converged", "chi", "CPU time (s)", "memory (GB)")

if __name__ == "__main__":
    rows = []
    for name, arguments in CASES.items():
        figures = (float(f"{x:.5g}") for x in in_new_process(_RUN.format(arguments), threads=1))
        rows.append({"case": name} | dict(zip(COLUMNS, figures, strict=True)))
    publish("large_thermal", rows)
