"""Formulas placed on lattices, their symmetries, the built-in models and exact solutions.

line, chain, cylinder      a Hamiltonian on one infinite row of sites, and its two sources
twist                      a flux through a cylinder
square, frames             one on the square lattice, and its sublattice rotations
public                     the classes that users hold in place of those
charges, fillings          what H conserves, and the cells that hold a given mean
operations                 its symmetries, as rotations and translations
spiral, mirror             rotating frames: of any pitch; that which the paper's method needs
fields                     the operators that a field couples to, and whether H conserves them
momenta, measured          the checks of what is asked of a state
catalogue, networks        the built-in models and tensors
exact                      their closed forms
"""
