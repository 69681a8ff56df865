"""What the benchmarks share: their output folder, and a description of the machine."""

import os
import platform
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from aoptools.files import write_text
from aoptools.study.tables import markdown

OUTPUT = Path("results/benchmarks")

# Published or numerical references, for the built-in models without a closed form.
REFERENCES = {
    "tilted-ising": -1.723223027659,
    "ladder": -0.578043140180,
    "haldane": -1.401484038971,
    "hard-squares": 0.407495101260688,
}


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
