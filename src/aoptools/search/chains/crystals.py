"""The best crystals of any length that a few states of a site can spell.

A crystal of a long period hides from random starts, and a wrong crystal is stable. But with an
alphabet of states, the best one is a shortest closed path between windows of sites.
"""

from collections.abc import Iterator

import numpy as np

from aoptools.linalg.arrays import Array


def _window_energies(means: Array, span: int, last: int) -> Array:
    """Of the terms that end on the site `last`, by the letters of the window that ends there."""
    left = np.zeros(means.shape[-1], means.dtype)
    for site in range(last - span + 1, last + 1):
        left[..., 0], left[..., -1] = 1, 0
        left = np.tensordot(left, means[site % len(means)], (-1, 1))
    return left[..., -1].real


def best_crystals(row: Array, letters: Array, span: int, longest: int) -> Iterator[Array]:
    """One of each length, as a vector a site. `letters` is by [site of the period, which, S]."""
    period, size = letters.shape[:2]
    means = np.einsum("pls,pabst,plt->plab", letters.conj(), row, letters)
    steps = [_window_energies(means, span, site).reshape(size, -1, size) for site in range(period)]
    windows = size ** (span - 1)
    energies, dropped = np.where(np.eye(windows), 0, np.inf), []  # by [first window, last window]
    for site in range(longest):
        paths = energies.reshape(windows, size, -1, 1) + steps[site % period]
        energies = paths.min(axis=1).reshape(windows, windows)
        dropped.append(paths.argmin(axis=1).reshape(windows, windows))
        if (site + 1) % period == 0:
            first = window = np.argmin(energies.diagonal())
            spelled = []
            for choices in dropped[::-1]:
                spelled.append(window % size)
                window = (choices[first, window] * windows + window) // size
            yield letters[np.arange(site + 1) % period, spelled[::-1]]
