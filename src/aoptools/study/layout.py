"""Where the workflow puts things. Called with "{name}", each gives a rule's pattern."""

REPORT = "results/report.html"
PLAN = "results/plan"


def point(name: str) -> str:
    return f"results/points/{name}.nc"


def dataset(name: str) -> str:
    return f"results/data/{name}.nc"


def figure(name: str) -> list[str]:
    return [f"results/figures/{name}.{suffix}" for suffix in ("pdf", "png")]


def table(name: str) -> list[str]:
    return [f"results/tables/{name}.{suffix}" for suffix in ("csv", "md", "tex")]


def log(step: str, name: str) -> str:
    return f"results/logs/{step}/{name}.log"


def checkpoint(name: str) -> str:
    return f"results/checkpoints/{name}.nc"


def failure(name: str) -> str:
    return f"{PLAN}/failed/{name}.txt"
