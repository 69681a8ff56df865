"""One module for each rule. Its `run` takes the job's order, which the plan has written."""
