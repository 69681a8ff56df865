# From datasets to figures, tables and the report.


localrules:
    figure,
    table,
    page,


rule figure:
    input:
        datasets=lambda wildcards: [layout.dataset(name) for name in plan.figures[wildcards.name]],
        job=lambda wildcards: plan.file("figure", wildcards.name),
    output:
        layout.figure("{name}")[0],
        report(layout.figure("{name}")[1], caption="../report/output.rst", category="Figures"),
    log:
        layout.log("figures", "{name}"),
    conda:
        "../../envs/environment.yaml"
    params:
        caption=lambda wildcards: plan.caption(wildcards.name, is_figure=True),
    shell:
        '"$AOPTOOLS_PYTHON" -m aoptools.pipeline plan {input.job:q} > {log:q} 2>&1'


rule table:
    input:
        datasets=lambda wildcards: [layout.dataset(name) for name in plan.tables[wildcards.name]],
        job=lambda wildcards: plan.file("table", wildcards.name),
    output:
        report(layout.table("{name}")[0], caption="../report/output.rst", category="Tables"),
        layout.table("{name}")[1:],
    log:
        layout.log("tables", "{name}"),
    conda:
        "../../envs/environment.yaml"
    params:
        caption=lambda wildcards: plan.caption(wildcards.name, is_figure=False),
    shell:
        '"$AOPTOOLS_PYTHON" -m aoptools.pipeline plan {input.job:q} > {log:q} 2>&1'


rule page:
    input:
        plan.report_inputs(),
        job=plan.file("report", "report"),
    output:
        report(layout.REPORT, caption="../report/page.rst", category="Summary"),
    log:
        layout.log("report", "report"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$AOPTOOLS_PYTHON" -m aoptools.pipeline plan {input.job:q} > {log:q} 2>&1'
