"""Kernels give the same bits when they are freshly compiled as when they come from the cache."""

import os
import pkgutil
import subprocess
import sys
from importlib import import_module

from numba.extending import is_jitted

from napari_deshadow import core

PRINT_HASH = """
import hashlib
import numpy as np
from napari_deshadow.core.rendering.denoise import PyramidLevel

planes = np.random.default_rng(0).random((3, 96, 163), np.float32)
print(hashlib.sha256(PyramidLevel(planes, planes[0]).power()).hexdigest())
"""


def test_kernels_call_only_inlined_kernels():
    calls = {}
    for info in pkgutil.walk_packages(core.__path__, f"{core.__name__}."):
        for caller in filter(is_jitted, vars(import_module(info.name)).values()):
            function = caller.py_func
            for name in function.__code__.co_names:
                callee = function.__globals__.get(name)
                if is_jitted(callee):
                    calls[function.__name__, name] = callee.targetoptions.get("forceinline")
    assert calls
    assert [call for call, is_inlined in calls.items() if not is_inlined] == []


def test_the_process_that_compiles_gets_the_same_bits_as_the_next(tmp_path):
    command = [sys.executable, "-c", PRINT_HASH]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled = subprocess.check_output(command, env=environment)
    assert any(tmp_path.rglob("*.nbc"))
    assert subprocess.check_output(command, env=environment) == compiled
