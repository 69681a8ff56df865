"""Which cell, sector and phase a state has, and the checks that a result must pass."""
