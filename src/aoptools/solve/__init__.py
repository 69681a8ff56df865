"""From a checked problem to its result. Public calls and the points of studies both come here.

chains, networks   through the search
quenches           through time
temperatures       through imaginary time
common_cell        the supercell in which a state meets another H
paper              in the cell that was given, as the paper's methods need it
"""
