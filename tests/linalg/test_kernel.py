"""The compiled loops do what NumPy does, and never leave their arrays."""

import contextlib
import itertools
import sys

import numpy as np
import pytest
from aoptools.linalg._patches import add_patches, multiply_blocks

from aoptools.linalg.kernel import add_patches_slowly, missing_kernel_warning, multiply_in_numpy

WHOLE = np.array([[0, 4, 0, 4, 3, 4]])  # to, its step, at, its step, rows, columns
HOSTILE = [-(2**63), -1, 0, 1, 4, 12, 2**32, 2**32 + 1, 2**62, 2**62 + 1, 2**63 - 1]


def test_nothing_is_said_where_the_kernel_loads():
    assert missing_kernel_warning() == ""


@pytest.mark.parametrize("dtype", "fdFD")
def test_it_adds_what_numpy_adds(dtype):
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal(33) * (1 + 2j if dtype.isupper() else 1)
    source, factors = np.split(numbers.astype(dtype), [30])
    patches = np.array([[0, 5, 3, 7, 4, 5], [6, 4, 0, 2, 3, 2], [19, 1, 29, 1, 1, 1]])
    found, wanted = np.ones((2, 20), dtype)
    add_patches(found, source, patches, factors)
    add_patches_slowly(wanted, source, patches, factors)
    np.testing.assert_allclose(found, wanted, atol=20 * np.finfo(dtype).eps)


@pytest.mark.parametrize("side", ["target", "source"])
def test_it_takes_just_the_rectangles_that_lie_inside(side):
    small, large = np.zeros(12), np.zeros(144)
    arrays = (small, large) if side == "target" else (large, small)
    for start, step, rows, columns in itertools.product(HOSTILE, repeat=4):
        places = [start, step, 0, 12] if side == "target" else [0, 12, start, step]
        is_shaped = start >= 0 and rows >= 1 and 1 <= columns <= step
        try:
            add_patches(*arrays, np.array([[*places, rows, columns]]), np.ones(1))
        except ValueError:
            is_taken = False
        else:
            is_taken = True
        assert is_taken == (is_shaped and start + (rows - 1) * step + columns <= 12)


def test_steps_whose_product_wraps_to_zero_are_refused():
    with pytest.raises(ValueError, match="do not match"):
        add_patches(np.zeros(12), np.ones(12), np.array([[0, 2**62, 0, 2**62, 5, 1]]), np.ones(1))


@pytest.mark.parametrize(
    "arrays",
    [
        (np.zeros(12), np.ones(12, "f"), WHOLE, np.ones(1)),
        (np.zeros(12), np.ones(12), WHOLE, np.ones(2)),
        (np.zeros(12), np.ones(12), WHOLE.view(float), np.ones(1)),
        (np.zeros(12), np.ones(12), np.append(WHOLE, 0), np.ones(1)),
        (np.zeros(12, int), np.ones(12, int), WHOLE, np.ones(1, int)),
        (np.zeros(12, "V0"), np.zeros(12, "V0"), WHOLE, np.zeros(1, "V0")),
        (np.zeros(12), np.ones(12), WHOLE),
    ],
)
def test_arrays_that_do_not_match_are_refused(arrays):
    with pytest.raises(ValueError, match="do not match"):
        add_patches(*arrays)


def test_a_build_with_newer_headers_loses_no_reference_to_none():
    arrays = np.zeros(12), np.ones(12), WHOLE, np.ones(1)
    before = sys.getrefcount(None)
    for _ in range(1000):
        add_patches(*arrays)
    assert sys.getrefcount(None) > before - 500
    assert (arrays[0] == 1000).all()


@pytest.mark.parametrize("dtype", "fdFD")
def test_it_multiplies_what_numpy_multiplies(dtype):
    numbers = np.random.default_rng(0).standard_normal((2, 2, 30))
    first, second = (numbers[0] + 1j * numbers[1] if dtype.isupper() else numbers[0]).astype(dtype)
    products = np.array([[0, 3, 1, 2, 3, 4], [9, 15, 20, 3, 5, 2], [19, 29, 0, 1, 1, 1]])
    found, wanted = np.ones((2, 20), dtype)
    multiply_blocks(found, first, second, products)
    multiply_in_numpy(wanted, first, second, products)
    np.testing.assert_allclose(found, wanted, atol=20 * np.finfo(dtype).eps)
    assert found[9] == pytest.approx(first[15:20] @ second[20::2], rel=1e-5)


@pytest.mark.parametrize("entry", range(6))
def test_it_takes_just_the_products_that_lie_inside(entry):
    for value in HOSTILE:
        product = [0, 0, 0, 3, 3, 3]
        product[entry] = value
        to, first, second, m, k, n = product
        spans = ((to, m * n), (first, m * k), (second, k * n))
        is_inside = min(m, k, n) > 0 and all(0 <= start <= 12 - size for start, size in spans)
        refusal = (
            contextlib.nullcontext() if is_inside else pytest.raises(ValueError, match="match")
        )
        with refusal:
            multiply_blocks(np.zeros(12), np.ones(12), np.ones(12), np.array([product]))


@pytest.mark.parametrize("types", ["ddf", "dDd", "lll"])
def test_factors_of_other_types_are_refused(types):
    with pytest.raises(ValueError, match="do not match"):
        multiply_blocks(*(np.ones(4, x) for x in types), np.array([[0, 0, 0, 2, 2, 2]]))
