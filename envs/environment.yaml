# What the jobs need under `--software-deployment-method conda`. They load aoptools itself from
# where Snakemake has it.
name: aoptools
channels:
  - conda-forge
dependencies:
  - python=3.11
  - humanfriendly=10
  - jinja2=3.1
  - matplotlib-base=3.10
  - netcdf4=1.7
  - numpy=2.4
  - pandas=3.0
  - scipy=1.17
  - threadpoolctl=3
  - xarray=2026.9
