"""Where the workflow puts things. Called with "{name}", each gives a rule's pattern."""

REPORT = "results/report.html"
PLAN = "results/plan"
SUMMARY = f"{PLAN}/summary.txt"
QUEUE = f"{PLAN}/queue"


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


def order(step: str, name: str) -> str:
    return f"{PLAN}/orders/{step}/{name}.json"


def receipt(name: str) -> str:
    return f"{PLAN}/receipts/{name}"


def failure(name: str) -> str:
    return f"{PLAN}/failed/{name}.txt"


def time_outs(name: str) -> str:
    return f"{PLAN}/time-outs/{name}"
