# From datasets to figures, tables and the report.


localrules:
    figure,
    table,
    page,


rule figure:
    input:
        lambda wildcards: this.inputs("figure", wildcards.name),
    output:
        layout.figure("{name}")[0],
        report(layout.figure("{name}")[1], caption="../report/output.rst", category="Figures"),
    log:
        layout.log("figures", "{name}"),
    conda:
        "../../envs/environment.yaml"
    params:
        caption=lambda wildcards: this.plan.caption(wildcards.name, is_figure=True),
    shell:
        '"$AOPTOOLS_PYTHON" -P "$AOPTOOLS_START" figure {wildcards.name:q} >{log:q} 2>&1'


rule table:
    input:
        lambda wildcards: this.inputs("table", wildcards.name),
    output:
        report(layout.table("{name}")[0], caption="../report/output.rst", category="Tables"),
        layout.table("{name}")[1:],
    log:
        layout.log("tables", "{name}"),
    conda:
        "../../envs/environment.yaml"
    params:
        caption=lambda wildcards: this.plan.caption(wildcards.name, is_figure=False),
    shell:
        '"$AOPTOOLS_PYTHON" -P "$AOPTOOLS_START" table {wildcards.name:q} >{log:q} 2>&1'


rule page:
    input:
        lambda wildcards: this.inputs("page", "report"),
    output:
        report(layout.REPORT, caption="../report/page.rst", category="Summary"),
        layout.SUMMARY,
    log:
        layout.log("report", "report"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$AOPTOOLS_PYTHON" -P "$AOPTOOLS_START" page report >{log:q} 2>&1'
