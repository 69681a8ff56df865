"""Values printed in Phys. Rev. E 93, 053310 (2016). They are references, never results.

They are kept as text, because their digits say how precisely each is stated.
"""

from decimal import Decimal
from typing import Any

MIDDLE_BOND_FIT = {"slope": "-1.179", "intercept": "-8.2704"}  # ln(E_exact - E_56) against chi
ENERGY_ERROR_FIT = {"slope": "-1.1e-6", "intercept": "4.8e-6"}  # Eq. (22), against ln N
ISING2D_ERRORS = {"iTEBD": "1.1e-7", "NCD": "3.7e-8", "AOP (1,1)": "3.1e-8", "AOP (3,3)": "1.5e-8"}
CPU_TIMES = {"als": 69, "contraction-truncation": 3557}

# The settings that those values belong to.
CRITICAL_CHAIN: dict[str, Any] = {"model": "transverse-ising", "h": 0.5}
MIDDLE_BOND_SETTINGS: dict[str, Any] = CRITICAL_CHAIN | {"N": 10, "epsilon": 1e-4}
ENERGY_ERROR_SETTINGS: dict[str, Any] = CRITICAL_CHAIN | {"chi": 6, "epsilon": 1e-4}


def rounding(printed: str) -> float:
    """Half a unit of the last digit."""
    return 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent)
