"""Algorithms on the states of `mps/`. Each solves the cell that it is given, and chooses nothing.

run              what they share: settings, the history, and the rule for stopping
als              the paper's alternating least squares
vumps/           the same equations in mixed canonical form, for any model
excitations/     levels and spectra in the tangent space
evolution/       real time: two steppers under one driver
schmidt_momenta  ky of the Schmidt states of a cylinder
truncations      the same state at smaller chi, for error bars
"""
