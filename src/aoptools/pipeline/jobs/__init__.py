"""A module for each rule, whose `run` takes the job's order. `tasks` serves two of them."""
