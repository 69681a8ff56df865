#!/bin/bash
# A scheduler of a few lines, which answers to the name of the link that calls it.
# Its jobs run on this machine, once no file `hold` is there. It forgets a job as soon as that ends.
state=$(dirname "$0")

submit() {
  number=$(mktemp "$state/XXXXXXXX" | cksum | cut -d' ' -f1)
  echo "$arguments" >>"$state/submitted"
  touch "$state/$number.job"
  setsid bash -c 'while [ -e "$0/hold" ]; do sleep 0.1; done; "${@:2}"; rm "$0/$1.job"' \
    "$state" "$number" "$@" >"$state/$number.out" 2>&1 </dev/null &
  echo "$number"
}

listing() {
  for job in "$state"/*.job; do
    if [ -e "$job" ]; then echo "$(basename "$job" .job)|RUNNING"; fi
  done
}

arguments="$*"
case $(basename "$0") in
qsub) cd / && submit env -i HOME="$HOME" PATH=/usr/bin:/bin "${@: -1}" ;;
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
qstat) listing ;;
squeue) # The plugin pauses ever longer between its questions, so let the jobs end first.
  for _ in {1..400}; do
    if [ -n "$(listing)" ] && [ ! -e "$state/hold" ]; then sleep 0.1; fi
  done
  listing
  ;;
sinfo) echo "compute*" ;;
esac
