# For any scheduler that takes a script: PBS as it stands, and SGE or LSF with the lines below.
# The submit command must print the job's number, bare or in the scheduler's usual sentence.
# It need not pass on the environment.
cluster-generic-submit-cmd: >-
  qsub -j oe -o .snakemake/log/
  -l select=1:ncpus={resources.cpus_per_task}:mem={resources.mem_mb}mb
  -l walltime={resources.runtime}:00
cluster-generic-cancel-cmd: qdel
# SGE: qsub -terse -cwd -j y -o .snakemake/log/ -pe smp {resources.cpus_per_task}
#      -l h_rt=0:{resources.runtime}:0,mem_free={resources.mem_mb}M
# LSF: bsub -o .snakemake/log/%J.log -n {resources.cpus_per_task} -W {resources.runtime}
#      -M {resources.mem_mb}MB, with bkill

default-resources:
  # queue_command: qstat # lists all your jobs; known for qsub, bsub and sbatch
  # No job asks for more than these. A longer point goes on in the next allocation.
  max_runtime: 24h
  max_mem_mb: 64GB
  max_cpus: 8

executor: cluster-generic
jobs: 200
retries: 3 # each doubles the time and the memory
latency-wait: 30
