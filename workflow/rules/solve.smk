# From the configuration to one file a point or a measurement, and one dataset a study.


localrules:
    point_file,
    measurement_file,


# One point, or on a cluster a batch of short ones. pipeline/receipts.py says why the points'
# files are not the output.
rule point:
    input:
        ancient(layout.order("point", "{name}")),
    output:
        layout.receipt("{name}"),
    log:
        layout.log("points", "{name}"),
    wildcard_constraints:
        name="[^+]+",
    priority: lambda wildcards: this.priority(wildcards.name)
    conda:
        "../../envs/environment.yaml"
    resources:
        runtime=lambda wildcards, attempt: this.minutes(wildcards.name, attempt),
        mem_mb=lambda wildcards, attempt: this.megabytes(wildcards.name, attempt),
        cpus_per_task=lambda wildcards: this.cpus(wildcards.name),
        processors=lambda wildcards: int(not this.on_cluster()),
        timed=lambda wildcards: int(this.on_cluster()),
        last=lambda wildcards, attempt: int(this.is_last(attempt)),
    params:
        step="point",
    shell:
        """
        export {{OMP,OPENBLAS,MKL}}_NUM_THREADS={resources.cpus_per_task}
        "$AOPTOOLS_PYTHON" -P "$AOPTOOLS_START" {params.step} {wildcards.name:q} {resources.runtime} {resources.timed} {resources.last} >>{log:q} 2>&1
        """


# One measurement on a stored state, or on a cluster a batch of short ones.
use rule point as measure with:
    input:
        ancient(layout.order("measure", "{name}")),
        lambda wildcards: this.states(wildcards.name),
    log:
        layout.log("measurements", "{name}"),
    wildcard_constraints:
        name="[^+]+[+].+",
    params:
        step="measure",


# Lets a point's file be named as a target. Forcing it forces the job that solves it.
rule point_file:
    input:
        ancient(lambda wildcards: this.receipt(wildcards.name)),
    output:
        update(layout.point("{name}")),
    log:
        layout.log("targets", "{name}"),
    conda:
        "../../envs/environment.yaml"
    shell:
        "ls {output:q} >{log:q} 2>&1"


use rule point_file as measurement_file with:
    output:
        update(layout.measurement("{name}")),


rule dataset:
    input:
        lambda wildcards: this.inputs("dataset", wildcards.name),
    output:
        layout.dataset("{name}"),
    log:
        layout.log("datasets", "{name}"),
    conda:
        "../../envs/environment.yaml"
    resources:
        runtime=lambda wildcards, attempt: this.dataset_minutes(wildcards.name, attempt),
        mem_mb=lambda wildcards, attempt: this.dataset_megabytes(wildcards.name, attempt),
        cpus_per_task=1,
    shell:
        '"$AOPTOOLS_PYTHON" -P "$AOPTOOLS_START" dataset {wildcards.name:q} >{log:q} 2>&1'
