"""The cache keeps to its budget, and two threads never make the same value at once."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from napari_deshadow.io.images.cache import ENTRY_BYTES, ResultCache


def test_the_least_recently_used_value_is_evicted():
    cache = ResultCache(2 * (100 + ENTRY_BYTES))
    first = cache.get("first", lambda: np.zeros(100, np.uint8))
    cache.get("second", first.copy)
    assert cache.get("first", first.copy) is first
    cache.get("third", first.copy)
    assert cache.get("first", first.copy) is first
    assert cache.get("second", lambda: "made again") == "made again"


@pytest.mark.parametrize("budget", [0, 5000])
def test_a_value_larger_than_the_budget_is_kept_until_the_next(budget):
    cache = ResultCache(budget)
    large = cache.get("large", lambda: np.zeros(10_000, np.uint8))
    assert cache.get("large", large.copy) is large
    cache.get("small", lambda: None)
    assert cache.get("large", large.copy) is not large


def test_a_failure_is_not_cached():
    cache = ResultCache(10_000)
    with pytest.raises(ZeroDivisionError):
        cache.get("key", lambda: 1 / 0)
    assert cache.get("key", lambda: 1) == 1


def test_threads_share_one_value_and_other_keys_do_not_wait():
    cache = ResultCache(10_000)
    started = threading.Event()
    may_finish = threading.Event()

    def make_slowly():
        started.set()
        assert may_finish.wait(30)
        return object()

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(cache.get, "key", make_slowly)
        assert started.wait(30)
        second = pool.submit(cache.get, "key", object)
        assert cache.get("other", lambda: 1) == 1
        may_finish.set()
        assert second.result() is first.result()


def test_the_values_are_freed_with_the_cache_and_need_no_garbage_collection():
    cache = ResultCache(10_000)
    value = weakref.ref(cache.get("key", lambda: np.zeros(1)))
    gc.disable()
    try:
        assert value() is not None
        del cache
        assert value() is None
    finally:
        gc.enable()
