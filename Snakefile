# Solve the studies of config.yaml, and draw their figures, tables and report.

import sys
from pathlib import Path

SOURCE = Path(workflow.basedir) / "src"
if SOURCE.is_dir():  # a checkout runs its own code, installed or not
    sys.path.insert(0, str(SOURCE))

from aoptools.pipeline.run import make_run
from aoptools.study import layout

this = make_run(workflow)


report: "workflow/report/workflow.rst"


localrules:
    all,


rule all:
    input:
        layout.REPORT,
        lambda wildcards: this.plan.results(),
        # As they are: without this flag, Snakemake would look for the rules that make them.
        lambda wildcards: [before_update(path) for path in this.files_in_use()],


include: "workflow/rules/solve.smk"
include: "workflow/rules/present.smk"


onstart:
    this.begin()


onsuccess:
    this.conclude(log, is_whole=True)


onerror:
    this.conclude(log, is_whole=False)
