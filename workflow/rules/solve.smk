# From the configuration to one file a point, and one dataset a study.


rule point:
    input:
        plan.file("solver", "all"),
    output:
        layout.point("{name}"),
    log:
        layout.log("points", "{name}"),
    conda:
        "../../envs/environment.yaml"
    params:
        spec=lambda wildcards: plan.points[wildcards.name].to_json(),
    shell:
        '"$AOPTOOLS_PYTHON" -m aoptools.pipeline point {params.spec:q} > {log:q} 2>&1'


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
    shell:
        '"$AOPTOOLS_PYTHON" -m aoptools.pipeline plan {input.job:q} > {log:q} 2>&1'
