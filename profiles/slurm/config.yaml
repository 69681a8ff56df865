# Site settings: edit this block, and nothing else should need it.
default-resources:
  # slurm_partition: compute
  # slurm_account: my-project
  # No job asks for more than these. A longer point goes on in the next allocation.
  max_runtime: 24h
  max_mem_mb: 64GB
  max_cpus: 8

executor: slurm
jobs: 200
retries: 3 # each doubles the time and the memory
latency-wait: 30
seconds-between-status-checks: 30 # each is one call of squeue
