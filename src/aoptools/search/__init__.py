"""Which cell, sector and phase to solve, and the challenges that a result must survive.

An algorithm only goes downhill, and a wrong phase can solve its equations exactly. So a ground
state is found in five stages, which `stages.py` shows in one place:

    seed       product states in several cells            chains/seeds.py, networks/seeds.py
    rank       a trial of each at a small chi             rank.py
    solve      a full run from the best                   full_run.py
    challenge  leads to better states, and their fate     challengers/, contest.py, race.py
    report     the result, and what stands against it     stages.py

`leads.py` has the types that they share. `probe.py` is the one brief run, and `budget.py` pays for
it. `problem.py` says what a family of models provides; `chains/` and `networks/` provide it.
`stability/` finds excitations of negative energy. Energies are per site, in the unit of the MPO.
"""
