"""What can be measured on any uniform MPS. Most functions take its supercell beside it.

densities, entanglement, correlation_length   from the state alone
expectation, sweep, correlators               the mean of one product; of many; of a formula
overlap, density_matrix                       of two states; of a few sites
images, asymmetry, averages                   a state beside its images under a symmetry
mixture                                       the images that a thermal state is mixed with
fermions, topology                            the physical state of fermions; what symmetries show
rotations, waves, structure                   operators in a rotating frame; with a momentum
energy, distant                               the energy, bond by bond; the terms of a tail
variance, tail_variance                       its variance
fluctuations                                  the covariances of sums over all sites
partition                                     ln Z and means of a classical network
"""
