"""The results, and their observables."""
