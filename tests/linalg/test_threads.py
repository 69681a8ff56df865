"""Contractions that run side by side give what they give one after the other."""

import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import aoptools as aop
from aoptools.linalg import threads

LARGE = 2**25


def blas_threads():
    return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    threads._blas()  # it loads all libraries
    with threadpool_limits(2):
        yield


def test_large_tasks_get_a_thread_each_and_blas_gets_its_threads_back(two_threads):
    meeting = threading.Barrier(2, timeout=30)

    def task(name):
        meeting.wait()
        return name, blas_threads()

    found = threads.side_by_side([lambda: task("a"), lambda: task("b")], LARGE)
    assert found == [("a", {1}), ("b", {1})]
    with pytest.raises(ZeroDivisionError):
        threads.side_by_side([lambda: 1 / 0] * 2, LARGE)
    assert blas_threads() == {2}


@pytest.mark.parametrize(("count", "scratch"), [(2, 1000), (1, LARGE), (2, 2**60)])
def test_small_few_or_huge_tasks_stay_with_the_caller(two_threads, count, scratch):
    found = threads.side_by_side([threading.get_ident] * count, scratch)
    assert found == [threading.get_ident()] * count


def test_a_ground_state_is_the_same(two_threads, monkeypatch):
    model = aop.Cylinder.named("square-xxz", 4, delta=1.7)
    alone = aop.ground_state(model, 24, tol=1e-3)
    monkeypatch.setattr(threads, "_WORTHWHILE", 0)
    shared = aop.ground_state(model, 24, tol=1e-3)
    assert shared.iterations == alone.iterations
    assert shared.energy == pytest.approx(alone.energy, abs=1e-12)
