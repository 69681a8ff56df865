"""What the Snakemake rules ask, and the jobs that they run."""
