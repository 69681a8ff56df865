"""Block-sparse tensors against the dense arrays that they stand for."""

import numpy as np
import pytest

from aoptools.errors import InputError
from aoptools.linalg import moves, products
from aoptools.linalg.arnoldi import geometric_sum
from aoptools.linalg.blocks import Blocks, falling
from aoptools.linalg.kernel import add_patches_slowly, multiply_in_numpy
from aoptools.linalg.legs import Group, leg, pipe, space
from aoptools.mps.dilute import Vacuum
from aoptools.mps.transfer import transfer_matrix
from aoptools.operators.row import SiteTensor
from aoptools.operators.sparse import SparseTensor

GROUPS = [(0,), (3,), (0, 0), (0, 2)]


@pytest.fixture(params=["compiled", "NumPy"])
def kernel(request, monkeypatch):
    if request.param == "NumPy":
        monkeypatch.setattr(moves, "add_patches", add_patches_slowly)
        monkeypatch.setattr(products, "multiply_blocks", multiply_in_numpy)
    else:
        assert moves.add_patches is not add_patches_slowly


def charges(group, count, rng):
    return group.label(rng.integers(-1, 2, (count, len(group.moduli))))


def random_bond(group, rng):
    return space(group, {q: rng.integers(1, 4) for q in charges(group, 7, rng).tolist()})


def random_tensor(left, small, right, rng):
    return Blocks.random(pipe(left, small, True), right, rng, complex)


@pytest.mark.parametrize("moduli", GROUPS)
def test_a_sparse_segment_contracts_like_its_dense_tensor(moduli, kernel):
    rng, group = np.random.default_rng(1), Group(moduli)
    site, before, after = (leg(group, charges(group, n, rng)) for n in (4, 6, 5))
    m, n, p, q = (random_bond(group, rng) for _ in range(4))
    a, b, t, s = np.ix_(*(x.charges for x in (before, after, site, site)))
    allowed = group.add(a, s) == group.add(b, t)
    W = allowed * (rng.standard_normal(allowed.shape) + 1j * rng.standard_normal(allowed.shape))
    segment = SparseTensor.of([SiteTensor(W, before, after, site)], site)
    ket, bra = random_tensor(m, site, p, rng), random_tensor(n, site, q, rng)
    L, R = random_tensor(n, before, m, rng), random_tensor(q, after, p, rng)

    carried = np.einsum("nam,msp,abts,ntq->qbp", L.dense(), ket.dense(), W, bra.dense().conj())
    assert abs(carried).max() > 1
    np.testing.assert_allclose(segment.carried(L, ket, bra).dense(), carried, atol=1e-11)
    image = np.einsum("nam,msp,abts,qbp->ntq", L.dense(), ket.dense(), W, R.dense())
    found = bra.like(segment.effective(L, R)(ket.flat))
    np.testing.assert_allclose(found.dense(), image, atol=1e-11)


@pytest.mark.parametrize("moduli", GROUPS)
def test_forms_and_factors(moduli, kernel):
    rng, group = np.random.default_rng(2), Group(moduli)
    legs = random_bond(group, rng), leg(group, charges(group, 5, rng)), random_bond(group, rng)
    tensor = random_tensor(*legs, rng)
    dense = tensor.dense()
    assert np.array_equal(Blocks.of_dense(dense, *legs).flat, tensor.flat)
    assert np.array_equal(moves.tall(moves.wide(tensor)).flat, tensor.flat)
    assert np.array_equal(moves.mirrored(tensor).dense(), dense.T)
    values = falling(tensor.svd()[1])
    wanted = np.linalg.svd(dense.reshape(-1, dense.shape[2]), compute_uv=False)
    np.testing.assert_allclose(values, wanted[: len(values)], atol=1e-12)
    isometry, triangle = tensor.qr()
    np.testing.assert_allclose((isometry @ triangle).dense(), dense, atol=1e-12)


@pytest.mark.parametrize("moduli, phase", [((), 1), ((), np.exp(0.7j)), ((2,), np.exp(-2j))])
def test_sums_over_a_dilute_state_leap_across_its_empty_cells(moduli, phase):
    rng, group = np.random.default_rng(0), Group(moduli)
    bond = space(group, {0: 12, 1: 12} if moduli else {0: 24})
    site = leg(group, [0, 1] if moduli else [0, 0])

    def dilute():
        noise = random_tensor(bond, site, bond, rng).dense()
        return Blocks.of_dense(noise * [[1], [0.005]], bond, site, bond).polar()

    kets, bras = [dilute(), dilute()], [dilute(), dilute()]
    transfer, source = transfer_matrix(kets, bras), Blocks.random(bond, bond, rng, complex).flat

    def residual(shortcut):
        def apply(X):
            return phase * transfer(X)

        X = geometric_sum(apply, source, source, 1e-6, restarts=1, shortcut=shortcut)
        return np.linalg.norm(source + apply(X) - X)

    assert residual(lambda dtype: Vacuum(kets, bras).summed(dtype, phase)) < 1e-5
    assert residual(None) > 1e-2


@pytest.mark.parametrize("moduli", [(0,), (0, 0), (0, 3, 0), (0, 0, 0, 2)])
def test_large_charges_keep_their_values(moduli):
    group = Group(moduli)
    first, second = np.array([[2500, -3, 2048, 1], [-2400, 2, 5, 1]])[:, : len(moduli)]
    total = [x % n if n else x for x, n in zip(first + second, moduli, strict=True)]
    assert group.counts(group.add(group.label(first), group.label(second))).tolist() == total


def test_a_charge_beyond_its_range_is_refused():
    with pytest.raises(InputError, match="must stay below"):
        Group((0,) * 5).label([0, 2048, 0, 0, 0])
