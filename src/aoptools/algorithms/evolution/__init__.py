"""Time evolution of a uniform state, to a given error.

stepper    what a stepper does, and what it is told
gates      iTEBD, for an H that joins only neighbouring tensors
tdvp       the time-dependent variational principle with bond expansion, for any H
driver     it chooses the step and the cutoff, and estimates the error
cutoffs    the cutoff that an error needs
distance   how far the local means of two states differ
"""
