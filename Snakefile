# Solve the studies of config.yaml, and draw their figures, tables and report.

import sys
from pathlib import Path

SOURCE = Path(workflow.basedir) / "src"
if SOURCE.is_dir():  # a checkout runs its own code, installed or not
    sys.path.insert(0, str(SOURCE))

from aoptools.pipeline import lifecycle
from aoptools.pipeline.plan import make_plan
from aoptools.study import layout

plan = make_plan(workflow)


report: "workflow/report/workflow.rst"


localrules:
    all,


rule all:
    input:
        layout.REPORT,
        plan.report_inputs(),
        [layout.point(name) for name in plan.points],


include: "workflow/rules/solve.smk"
include: "workflow/rules/present.smk"


onstart:
    lifecycle.begin(workflow.execution_settings.retries)
    plan.forget_other_plans()


onsuccess:
    lifecycle.conclude()


onerror:
    lifecycle.conclude()
