"""Remove a shadow from a photo with two rough strokes.

The names below load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .core.errors import DeshadowError as DeshadowError
    from .core.parameters import Parameters as Parameters
    from .core.pipeline import remove_shadow as remove_shadow
    from .core.result import Result as Result

_MODULES = {
    "remove_shadow": "core.pipeline",
    "Result": "core.result",
    "Parameters": "core.parameters",
    "DeshadowError": "core.errors",
    "DeshadowWarning": "core.errors",
    "prepare_photo": "core.photo",
    "prepare_strokes": "core.strokes",
    "detect_shadow": "core.detection",
    "fuse_channels": "core.fusion",
    "sample_boundary": "core.sampling",
    "reject_outliers": "core.outliers",
    "unwrap_penumbra": "core.unwrapping",
    "align_strip": "core.unwrapping",
    "estimate_sparse_scale": "core.scales",
    "densify_scale": "core.densifying",
    "relight": "core.relighting",
    "correct_colour": "core.colour",
    "lift_print": "core.refined.ground",
    "segment_shadow": "core.refined.detection",
    "fuse_brightness": "core.refined.penumbra",
    "fit_penumbra": "core.refined.penumbra",
    "weigh_lines": "core.refined.steps",
    "align_by_fit": "core.refined.steps",
    "scale_from_fit": "core.refined.steps",
    "spread_scale": "core.refined.spreading",
    "calm_noise": "core.noise",
    "soften": "core.relighting",
    "render": "core.rendering",
    "read_photo": "io.reading",
    "write_photo": "io.writing",
    "read_strokes": "io.strokes",
    "Preset": "io.presets",
    "load_preset": "io.presets",
    "save_preset": "io.presets",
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
