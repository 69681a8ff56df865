# Solve the studies of config.yaml, and draw their figures, tables and report.

import sys
from pathlib import Path

from snakemake.settings.types import DeploymentMethod

ROOT = Path(workflow.basedir)
if (ROOT / "src" / "aoptools").is_dir():  # a checkout runs its own code, installed or not
    sys.path.insert(0, str(ROOT / "src"))

from aoptools.pipeline.plan import make_plan, prepare_job_environment
from aoptools.study import layout

plan = make_plan(ROOT, workflow.configfiles, workflow.config_settings.config)
prepare_job_environment(DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method)


rule all:
    input:
        layout.REPORT,
        plan.report_inputs(),


include: "workflow/rules/solve.smk"
include: "workflow/rules/present.smk"


onstart:
    plan.forget_other_plans()
