#!/bin/bash
# A scheduler of a few lines, which answers to the name of the link that calls it.
# Its jobs run on this machine, once no file `hold` is there. It forgets a job as soon as that ends.
# While there is a file `down`, every command fails with its text. With `refusal`, submissions do.
# As Slurm, it keeps its jobs in a hidden partition, in the state that a file `state` gives.
state=$(dirname "$0")
program=$(basename "$0")
arguments="$*"

fail_with() {
  if text=$(cat "$state/$1" 2>/dev/null); then
    echo "$program" >>"$state/failures"
    echo "$text" >&2
    exit 255
  fi
}

submit() {
  number=$(mktemp "$state/XXXXXXXX" | cksum | cut -d' ' -f1)
  echo "$arguments" >>"$state/submitted"
  touch "$state/$number.job"
  setsid bash -c 'while [ -e "$0/hold" ] && [ -e "$0/$1.job" ]; do sleep 0.1; done
    if [ -e "$0/$1.job" ]; then "${@:2}"; rm "$0/$1.job"; fi' \
    "$state" "$number" "$@" >"$state/$number.out" 2>&1 </dev/null &
  echo "$number"
}

listing() {
  for job in "$state"/*.job; do
    if [ -e "$job" ]; then echo "$(basename "$job" .job)$1"; fi
  done
}

fail_with down
case $program in qsub | bsub | sbatch) fail_with refusal ;; esac

case $program in
qsub) cd / && submit env -i HOME="$HOME" PATH=/usr/bin:/bin "${@: -1}" ;;
qstat) listing ".server  snakejob  me  0  Q  workq" ;;
qdel | bkill) for number in "$@"; do rm "$state/$number.job"; done ;;
bsub)
  echo "Memory reservation is (MB): 2048" # sites add such lines
  echo "Job <$(submit "${@: -1}")> is submitted to default queue <normal>."
  ;;
bjobs)
  if [ -z "$(listing)" ]; then
    echo "No unfinished job found" >&2
    exit 255
  fi
  echo "JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME"
  listing " me      PEND  normal     login                   *kejob.sh  May  9 17:11"
  ;;
sbatch)
  if [[ $arguments == *"-A typo"* ]]; then
    echo "sbatch: error: Batch job submission failed: Invalid account" >&2
    exit 1
  fi
  last=${*: -1}
  submit sh -c "${last#--wrap=}"
  ;;
srun)
  while [[ $1 == -* ]]; do shift; done
  exec "$@"
  ;;
squeue)
  if [[ " $arguments " == *" --all "* && -z $SQUEUE_PARTITION ]]; then
    listing "|$(cat "$state/state" 2>/dev/null || echo PENDING)|node7|None"
  fi
  ;;
scancel) if [ -z "$SCANCEL_PARTITION" ]; then rm -f "$state"/*.job; fi ;;
sinfo) echo "compute*" ;;
esac
