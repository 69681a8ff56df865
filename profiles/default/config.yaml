# Snakemake reads this on every run, and it wins over another profile's keys.
keep-going: true
show-failed-logs: true
scheduler: greedy # follows the priorities, so long points start first
rerun-triggers: [mtime] # results/plan/ tells what has changed

# With these, every command works after `kill -9`. They are safe here: every file is written
# whole or not at all, and the workflow holds a lock that dies with it.
ignore-incomplete: true
rerun-incomplete: true # for --report and the like, which do not read the line above
nolock: true
