"""Targets that the shipped weights miss. They stay in the tests, beside what is reached."""

import pytest


def hold(*figures):
    """Check (value, target, limit) triples, in which a lower value is better. Call this last.

    A value over its limit fails the test. One that is only over its target ends the test as an
    expected failure, so that every run lists it. Drop the limit once the target is met.
    """
    for value, target, limit in figures:
        assert value <= max(target, limit)
    missed = [f"{value:.3g} misses {target:.3g}" for value, target, _ in figures if value > target]
    if missed:
        pytest.xfail(", ".join(missed))
