# Snakemake reads this on every run in the checkout, also beside another profile.
keep-going: true
rerun-incomplete: true
show-failed-logs: true
scheduler: greedy
