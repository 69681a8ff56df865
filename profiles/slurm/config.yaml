# Site settings: edit this block, and nothing else should need it.
default-resources:
  # slurm_partition: compute
  # slurm_account: my-project
  runtime: 10 # minutes; points and datasets estimate their own time and memory
  mem_mb: 2000

executor: slurm
jobs: 200
retries: 3 # each doubles the time and the memory
latency-wait: 30
slurm-status-command: squeue # sacct needs an accounting database

# Short points share a job, one after another. Large points get threads all the same.
group-components: [short=20]
cores: 1
