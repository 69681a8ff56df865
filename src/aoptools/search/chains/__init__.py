"""The search for chains and cylinders.

search                 its challengers, in order
problem                how its states are solved, compared and reported
seeds, sectors         the cells and the charges that get a trial
ranking                their trials, with and without charges
first_charges          which charges the first full run keeps
loss                   what truncation costs a result
false_order            whether a state could as well keep a charge
meanfield, crystals    product states of low energy: any vectors; long rows of a few
annealing              the same among the basis states, which keeps charges
symmetric              the state that keeps what only truncation has broken
spirals                the pitch of a state that rotates from cell to cell
"""
