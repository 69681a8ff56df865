# From datasets to figures, tables and the report.


rule figure:
    input:
        datasets=lambda wildcards: [layout.dataset(name) for name in plan.figures[wildcards.name]],
        job=lambda wildcards: plan.file("figure", wildcards.name),
    output:
        layout.figure("{name}"),
    log:
        layout.log("figures", "{name}"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$AOPTOOLS_PYTHON" -m aoptools.pipeline plan {input.job:q} > {log:q} 2>&1'


rule table:
    input:
        datasets=lambda wildcards: [layout.dataset(name) for name in plan.tables[wildcards.name]],
        job=lambda wildcards: plan.file("table", wildcards.name),
    output:
        layout.table("{name}"),
    log:
        layout.log("tables", "{name}"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$AOPTOOLS_PYTHON" -m aoptools.pipeline plan {input.job:q} > {log:q} 2>&1'


rule page:
    input:
        plan.report_inputs(),
        job=plan.file("report", "report"),
    output:
        layout.REPORT,
    log:
        layout.log("report", "report"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$AOPTOOLS_PYTHON" -m aoptools.pipeline plan {input.job:q} > {log:q} 2>&1'
