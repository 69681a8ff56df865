"""From the text of a formula to its terms. It knows sites, but no lattice.

spelling, numerals, syntax            from text to a tree
sites                                 the operators that a formula can name
expressions, loops, conjugates        from the tree to a polynomial of those names
formula, rows, strips                 the calls that do so; for each row y; their warnings
polynomials, words, products          the forms of a term: names, runs of matrices, matrices
decays, exponentials, sums, tails     from an infinite sum to sums of exponentials
drives                                the coefficients that depend on time
trains, terms                         the one way to write a Hamiltonian
arithmetic                            formulas of plain numbers, for studies and drives
"""
