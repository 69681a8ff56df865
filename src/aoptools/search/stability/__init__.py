"""A ground state has no excitation of negative energy.

sectors     where to look for one
scan        the search for one
walls       the same between two ordered states
charge_gap  a quick look for one that changes a conserved charge
starts      a state with as many of them as it lacks
escapes     the leads that such a state gives
"""
