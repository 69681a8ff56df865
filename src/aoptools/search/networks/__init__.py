"""The search for two-dimensional networks: its challengers, its problem, and its seeds.

Nothing here knows a symmetry. In the gauge of least norm symmetries are unitary, so whatever is
built from the tensor alone is symmetric, and spectra do not tell a state from its images.
"""
