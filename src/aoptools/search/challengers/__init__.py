"""Each file has one challenger: a function from a problem and its result to leads.

None imports another. `chains/search.py` and `networks/search.py` list those that run.
"""
