"""Where the workflow puts things. Called with "{name}", each gives a rule's pattern."""

REPORT = "results/report.html"
PLAN = "results/plan"
SUMMARY = f"{PLAN}/summary.txt"
QUEUE = f"{PLAN}/queue"
STUDIES = f"{PLAN}/studies.json"

# The rules whose jobs do tasks, with the folders of their files and logs.
TASKS = {"point": "points", "measure": "measurements"}
ON = "+"  # a measurement's name is its point's, this, and its own; no point's name has it


def step_of(task: str) -> str:
    return "measure" if ON in task else "point"


def point_of(task: str) -> str:
    return task.partition(ON)[0]


def batch(step: str, digest: str) -> str:
    return f"batch{ON if step == 'measure' else '-'}{digest}"


def result(task: str) -> str:
    return f"results/{TASKS[step_of(task)]}/{task}.nc"


def task_log(task: str) -> str:
    return log(TASKS[step_of(task)], task)


def point(name: str) -> str:
    return f"results/points/{name}.nc"


def measurement(name: str) -> str:
    return f"results/measurements/{name}.nc"


def dataset(name: str) -> str:
    return f"results/data/{name}.nc"


def figure(name: str) -> list[str]:
    return [f"results/figures/{name}.{suffix}" for suffix in ("pdf", "png")]


def figure_name(study: str, measurement: str) -> str:
    return f"{study}.{measurement}"


def table(name: str) -> list[str]:
    return [f"results/tables/{name}.{suffix}" for suffix in ("csv", "md", "tex")]


def outputs(step: str, name: str) -> list[str]:
    """Of the rules that derive them from the points."""
    every = {"dataset": [dataset(name)], "figure": figure(name), "table": table(name)}
    return every.get(step, [REPORT, SUMMARY])


def log(step: str, name: str) -> str:
    return f"results/logs/{step}/{name}.log"


def checkpoint(name: str) -> str:
    return f"results/checkpoints/{name}.nc"


def progress(name: str) -> str:
    return f"{PLAN}/progress/{name}"


def order(step: str, name: str) -> str:
    return f"{PLAN}/orders/{step}/{name}.json"


def receipt(name: str) -> str:
    return f"{PLAN}/receipts/{name}"


def derived_receipt(step: str, name: str) -> str:
    return f"{PLAN}/derived/{step}/{name}"


def failure(name: str) -> str:
    return f"{PLAN}/failed/{name}.txt"


def time_outs(name: str) -> str:
    return f"{PLAN}/time-outs/{name}"
