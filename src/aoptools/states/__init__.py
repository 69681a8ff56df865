"""What users get back, and its files. The classes here only present what `measure/` computes.

result       what every result tells of its run, and what chains and networks share
state        the ground state of a chain or a cylinder
given        such a state from a user's tensors
uncertainty  the error bar of any function of it
false_means  the part of its means that only truncation has made
network      the decomposition of a two-dimensional network
storage      the tensors of an MPS in a file
records      a state's model, cell and charges in a file
"""
