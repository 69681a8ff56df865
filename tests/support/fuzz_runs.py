"""What the fuzzers share: their seeds, their mutations, and their guard against hangs."""

import itertools
import os
import random
import signal
import time
import warnings
from contextlib import contextmanager

import aoptools as aop

# Seconds of processor time for one case. Most take milliseconds, but an infinite sum of the
# most terms that a formula may have takes a minute or two.
PATIENCE = 300


def generators(quick_count):
    """One for each case: `quick_count` of them, or as many as fit into AOPTOOLS_FUZZ_SECONDS.

    AOPTOOLS_FUZZ_SEED is the seed of the first. A failure names its own.
    """
    seconds, first = os.getenv("AOPTOOLS_FUZZ_SECONDS"), int(os.getenv("AOPTOOLS_FUZZ_SEED", "0"))
    end = time.monotonic() + float(seconds or "inf")
    seeds = itertools.count(first) if seconds else range(first, first + quick_count)
    for seed in itertools.takewhile(lambda _: time.monotonic() < end, seeds):
        yield seed, random.Random(seed)


@contextmanager
def watched(seed, given):
    def give_up(*_):
        raise AssertionError("It hangs.")

    handler = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            yield
    except Exception as error:
        error.add_note(f"AOPTOOLS_FUZZ_SEED={seed}: {given!r:.3000}")
        raise
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)


def result_of(call, *arguments):
    """None if the input is refused."""
    try:
        return call(*arguments)
    except aop.InputError:
        return None


def mutated(rng, text, pieces):
    """After a few slips: something is left out, repeated, moved, or typed in."""
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randint(0, len(text))
        stop = start + rng.choice([0, 1, 1, 2, 5, 20])
        elsewhere = rng.randint(0, len(text))
        new = rng.choice(
            [
                "",
                text[start:stop] * rng.choice([2, 2, 3, 150]),
                text[elsewhere : elsewhere + 8],
                rng.choice(pieces),
                rng.choice(pieces) + text[start:stop],
            ]
        )
        text = text[:start] + new + text[stop:]
    return text
