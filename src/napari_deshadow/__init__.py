"""Remove a shadow from a photo with two rough strokes.

The names below load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .core.errors import DeshadowError as DeshadowError
    from .core.inputs.parameters import Parameters as Parameters
    from .core.result import Result as Result
    from .removal import remove_shadow as remove_shadow

_MODULES = {
    "remove_shadow": "removal",
    "Result": "core.result",
    "Parameters": "core.inputs.parameters",
    "DeshadowError": "core.errors",
    "DeshadowWarning": "core.errors",
    "prepare_photo": "core.inputs.photo",
    "prepare_strokes": "core.inputs.strokes",
    "detect_shadow": "core.paper.detection",
    "fuse_channels": "core.paper.fusion",
    "sample_boundary": "core.paper.sampling",
    "reject_outliers": "core.paper.outliers",
    "unwrap_penumbra": "core.paper.unwrapping",
    "align_strip": "core.paper.unwrapping",
    "estimate_sparse_scale": "core.paper.scales",
    "densify_scale": "core.paper.densifying",
    "relight": "core.paper.relighting",
    "correct_colour": "core.paper.colour",
    "lift_print": "core.refined.ground",
    "segment_shadow": "removal",
    "fuse_brightness": "core.refined.lighting.penumbra",
    "fit_penumbra": "core.refined.lighting.penumbra",
    "weigh_lines": "core.refined.lighting.steps",
    "align_by_fit": "core.refined.lighting.steps",
    "scale_from_fit": "core.refined.lighting.steps",
    "spread_scale": "core.refined.lighting.spreading",
    "calm_noise": "core.rendering.noise",
    "soften": "core.rendering.strength",
    "render": "core.rendering",
    "read_photo": "io.reading",
    "write_photo": "io.writing",
    "read_strokes": "io.strokes",
    "Preset": "io.presets",
    "load_preset": "io.presets",
    "save_preset": "io.presets",
    "load_network": "io.network",
    "load_work": "io.work",
    "read_mask": "io.strokes",
    "load_sample": "io.samples",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
