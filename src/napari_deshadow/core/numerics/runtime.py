"""Start ONNX Runtime on a graph."""

import os
from collections.abc import Mapping
from typing import Any

from ..errors import DeshadowError
from ..types import Array

MAX_THREADS = 4
PROVIDER_VARIABLE = "DESHADOW_PROVIDER"
CPU_PROVIDER = "CPUExecutionProvider"
REMOTE_PROVIDER = "AzureExecutionProvider"  # It runs graphs on a server, so it is never offered.


def chosen_providers() -> list[str]:
    """Return ONNX Runtime's execution providers: the one that the user names, then the processor.

    Raises
    ------
    DeshadowError
        If the installed ONNX Runtime does not have the named one.
    """
    import onnxruntime

    def short(name: str) -> str:
        return name.lower().removesuffix("executionprovider")

    wanted = os.getenv(PROVIDER_VARIABLE, "").strip() or CPU_PROVIDER
    offered = {
        short(it): it for it in onnxruntime.get_available_providers() if it != REMOTE_PROVIDER
    }
    if short(wanted) not in offered:
        raise DeshadowError(
            f"{PROVIDER_VARIABLE} is {wanted!r}, but this ONNX Runtime has only "
            f"{', '.join(offered)}. Choose one of those, or install a build that has it."
        )
    return list(dict.fromkeys([offered[short(wanted)], CPU_PROVIDER]))


def start_session(graph: bytes, weights: Mapping[str, Array] | None = None) -> Any:
    """Return a session. ``weights`` are those that the graph leaves out."""
    import onnxruntime  # only runs that use a network pay for the import

    if os.getenv("ORT_DISABLE_TELEMETRY") == "1":
        onnxruntime.disable_telemetry_events()  # it may have loaded before the variable was set
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = min(os.cpu_count() or 1, MAX_THREADS)
    if os.getenv("OMP_NUM_THREADS") == "1":  # The caller keeps the other cores busy.
        options.intra_op_num_threads = 1
    # Threads spin between a graph's many small steps, but then leave the cores to the next stage.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    options.enable_mem_pattern = False  # it would keep a plan for every size of photo
    options.enable_cpu_mem_arena = False  # each session's would hold its own peak for ever
    options.execution_order = onnxruntime.ExecutionOrder.PRIORITY_BASED  # frees tensors sooner
    if weights:
        values = [onnxruntime.OrtValue.ortvalue_from_numpy(value) for value in weights.values()]
        options.add_external_initializers(list(weights), values)
    return onnxruntime.InferenceSession(graph, options, providers=chosen_providers())
