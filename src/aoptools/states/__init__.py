"""What users get back, and its files. The classes here only present what `measure/` computes.

result       what every result tells of its run, and what chains and networks share
uniform      the cell, the tensors and the energy of a state of a chain or a cylinder
correlated   the means and structure factors of such a state, pure or thermal
state        that state with all its measurements
given        such a state from a user's tensors
evolved      such a state at one time of an evolution
thermal      a chain or a cylinder at a temperature
products     the vectors of a product state, from a user's names
paused       an evolution between two steps, in a file
uncertainty  any function of it, at smaller chi
error_bars   the bar that those values give
false_means  the part of its means that only truncation has made
network      the decomposition of a two-dimensional network
storage      the tensors of an MPS in a file
records      a state's model, cell and charges in a file
"""
