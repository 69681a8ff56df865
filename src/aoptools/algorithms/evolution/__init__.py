"""Evolution of a uniform state in real or imaginary time, to a given error.

stepper    what a stepper does, and what it is told
gates      iTEBD, for an H that joins only neighbouring tensors
tdvp       the time-dependent variational principle with bond expansion, for any H
driver     it chooses the step and the cutoff, and estimates the error
cooling    the driver in imaginary time, where it cools a purification
reservoir  the chemical potentials that hold its fillings meanwhile
response   the susceptibility, from cooling runs in small fields
choice     which stepper serves a model, and up to which chi
cutoffs    the cutoff that an error needs
distance   how far the local means of two states differ
"""
