"""VUMPS: the paper's self-consistent equations in mixed canonical form, which needs no symmetry.

iteration    the algorithm itself, at one chi
descent      direct minimisation, for where its eigenproblems lead nowhere
relaxation   the two in turn
growth       from one chi to a larger one
accuracy     the error of the energy, and the chi that a smaller one takes
schedule     a whole run: which chi, and when
"""
