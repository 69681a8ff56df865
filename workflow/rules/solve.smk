# From the configuration to one file a point, and one dataset a study.


rule point:
    input:
        plan.file("solver", "all"),
    output:
        layout.point("{name}"),
    log:
        layout.log("points", "{name}"),
    priority: lambda wildcards: round(10 * plan.needs(wildcards.name).seconds)
    group:
        lambda wildcards: plan.group(wildcards.name)
    conda:
        "../../envs/environment.yaml"
    resources:
        runtime=lambda wildcards, attempt: plan.needs(wildcards.name).minutes(attempt),
        mem_mb=lambda wildcards, attempt: plan.needs(wildcards.name).megabytes(attempt),
        cpus_per_task=lambda wildcards: plan.cpus(wildcards.name),
        timed=lambda wildcards: str(plan.is_timed()),
        attempt=lambda wildcards, attempt: plan.attempt(wildcards.name, attempt),
    params:
        spec=lambda wildcards: plan.points[wildcards.name].to_json(),
    shell:
        """
        export {{OMP,OPENBLAS,MKL}}_NUM_THREADS={resources.cpus_per_task}
        "$AOPTOOLS_PYTHON" -m aoptools.pipeline point {params.spec:q} {resources.runtime} {resources.timed} >{log:q} 2>&1 \
            || "$AOPTOOLS_PYTHON" -m aoptools.pipeline failure {wildcards.name:q} {resources.attempt}
        """


rule dataset:
    input:
        points=lambda wildcards: plan.point_files(wildcards.name),
        job=lambda wildcards: plan.file("dataset", wildcards.name),
    output:
        layout.dataset("{name}"),
    log:
        layout.log("datasets", "{name}"),
    conda:
        "../../envs/environment.yaml"
    resources:
        runtime=lambda wildcards, input, attempt: (10 + len(input) // 200) * attempt,
        mem_mb=lambda wildcards, input, attempt: (2000 + len(input) // 10) * attempt,
    shell:
        '"$AOPTOOLS_PYTHON" -m aoptools.pipeline plan {input.job:q} > {log:q} 2>&1'
