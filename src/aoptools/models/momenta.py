"""Momenta as users give them: k per site of a chain, and (kx, ky) on a cylinder."""

from typing import Any

import numpy as np

from aoptools.errors import InputError, brief
from aoptools.linalg.arrays import Array
from aoptools.models.cylinder import CylinderLine
from aoptools.models.line import Line

MAX_VALUES = 10**6


def real_array(name: str, values: Any) -> Array:
    """Of finite numbers, and of any shape."""
    is_huge = isinstance(values, range) and values[MAX_VALUES:]
    try:
        array = np.zeros(MAX_VALUES + 1) if is_huge else np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must be a real number or an array of them, not {brief(values)}.")
    if array.size > MAX_VALUES:
        raise InputError(f"{name} has more than {MAX_VALUES} values. Give fewer.")
    return array.astype(float)


def _check_reflection(strip: CylinderLine, ky: Array) -> None:
    if (abs(np.sin(ky)) > 1e-3).any():
        raise InputError(
            "A strip has no ky. Give 0 or pi for the levels that are even or odd under its "
            "reflection, or leave ky open for both, as in k = (kx, None)."
        )
    if not np.isnan(ky).all() and not strip.has_reflection:
        raise InputError(
            "This strip changes when its edges swap, so its levels have no ky. "
            "Leave that open, as in k = (kx, None)."
        )


def checked_momenta(line: Line, k: Any, of_levels: bool = False) -> Array:
    """As an array [..., 2]. ky is 0 on a chain, and NaN where it is omitted as in (kx, None).

    Only momenta `of_levels` may omit it.
    On a cylinder, a tuple (kx, ky) may hold arrays that broadcast. All else ends in an axis of two.
    """
    if not isinstance(line, CylinderLine):
        along = real_array("k", k)
        return np.stack([along, np.zeros_like(along)], axis=-1)
    if isinstance(k, tuple) and len(k) == 2 and not isinstance(k[0], tuple):
        is_omitted = k[1] is None and of_levels
        parts = real_array("kx", k[0]), np.array(np.nan) if is_omitted else real_array("ky", k[1])
        try:
            pairs = np.stack(np.broadcast_arrays(*parts), axis=-1)
        except ValueError:
            raise InputError(
                f"kx has the shape {parts[0].shape}, and ky {parts[1].shape}. "
                "For all pairs, give (kx[:, None], ky)."
            ) from None
    elif (pairs := real_array("k", k)).shape[-1:] != (2,):
        raise InputError(
            f"A cylinder's momentum is a pair (kx, ky), not {brief(k)}. Either may be an array."
        )
    wave_numbers = pairs[..., 1] * line.width / (2 * np.pi)
    if line.wrap and (abs(wave_numbers - np.rint(wave_numbers)) > 1e-3).any():
        raise InputError(f"ky must be a multiple of 2 pi / {line.width} at this width.")
    if of_levels and not line.wrap:
        _check_reflection(line, pairs[..., 1])
    if line.wrap:
        pairs[..., 1] = 2 * np.pi * np.rint(wave_numbers) / line.width
    return pairs
