"""Start ONNX Runtime sessions, with the settings that all of our networks share."""

import os
from collections.abc import Mapping
from typing import Any

from ..errors import DeshadowError
from ..types import Array

MAX_THREADS = 4
"""The most threads that one session uses."""
PROVIDER_VARIABLE = "DESHADOW_PROVIDER"
"""The environment variable that names an execution provider, such as ``cuda``."""
CPU_PROVIDER = "CPUExecutionProvider"
REMOTE_PROVIDER = "AzureExecutionProvider"
"""This provider runs graphs on a server, so it is never offered."""


def _short_name(provider: str) -> str:
    """Return ``"cuda"`` for ``"CUDAExecutionProvider"``, and likewise for the others."""
    return provider.lower().removesuffix("executionprovider")


def chosen_providers() -> list[str]:
    """Return ONNX Runtime's execution providers: the one that the user names, then the CPU.

    Raises
    ------
    DeshadowError
        If the installed ONNX Runtime does not have the named one.
    """
    import onnxruntime

    wanted = os.getenv(PROVIDER_VARIABLE, "").strip() or CPU_PROVIDER
    available = onnxruntime.get_available_providers()
    offered = {_short_name(name): name for name in available if name != REMOTE_PROVIDER}
    if _short_name(wanted) not in offered:
        raise DeshadowError(
            f"{PROVIDER_VARIABLE} is {wanted!r}, but this ONNX Runtime has only "
            f"{', '.join(offered)}. Choose one of those, or install a build that has it."
        )
    provider = offered[_short_name(wanted)]
    return [CPU_PROVIDER] if provider == CPU_PROVIDER else [provider, CPU_PROVIDER]


def start_session(graph: bytes, weights: Mapping[str, Array] | None = None) -> Any:
    """Start an inference session for an ONNX graph.

    Parameters
    ----------
    graph : bytes
        A serialised ONNX model.
    weights : mapping of str to array, optional
        The values of the initialisers that the graph declares as external, by name.

    Returns
    -------
    onnxruntime.InferenceSession

    Raises
    ------
    DeshadowError
        If ``DESHADOW_PROVIDER`` names a provider that is not installed.
    """
    import onnxruntime  # It is slow to import, and only runs that use a network need it.

    if os.getenv("ORT_DISABLE_TELEMETRY") == "1":
        # ONNX Runtime may have been imported before the variable was set.
        onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = min(os.cpu_count() or 1, MAX_THREADS)
    if os.getenv("OMP_NUM_THREADS") == "1":  # The caller keeps the other cores busy.
        options.intra_op_num_threads = 1
    # Threads busy-wait between a graph's many small operators, but stop when the graph has run.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    # A memory pattern would be kept for every size of photo.
    options.enable_mem_pattern = False
    # With an arena, each session would keep its peak memory for as long as it lives.
    options.enable_cpu_mem_arena = False
    # This order frees intermediate tensors sooner.
    options.execution_order = onnxruntime.ExecutionOrder.PRIORITY_BASED
    if weights:
        values = [onnxruntime.OrtValue.ortvalue_from_numpy(value) for value in weights.values()]
        options.add_external_initializers(list(weights), values)
    return onnxruntime.InferenceSession(graph, options, providers=chosen_providers())
