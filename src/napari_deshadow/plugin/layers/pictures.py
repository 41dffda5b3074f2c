"""Turn the stages' outputs into what napari layers show. Runs in the worker."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.model.photo import Photo
from ...core.model.stages import Verdict
from ...core.numerics.boxes import sides
from ...core.numerics.resampling import band_mean
from ...core.outputs import Stages
from ...core.pipeline import render_part
from ...core.tiling.blending import render
from ...core.types import Array
from .geometry import Plane
from .viewport import Viewport

LARGE_PHOTO_PIXELS = 2_500_000  # larger photos have a preview, and show their steps reduced
REDUCED_PIXELS = 1_000_000
STRIP_HEIGHT, STRIP_GAP = 0.08, 0.015  # of the photo's height
HINT_SIZE = 0.05  # of the photo's longer side
CASING, CASING_COLOUR = 0.04, "#000000"  # of a ring's size, on either side of it
RING_WIDTH = 0.06
RING_COLOURS = {"yellow": "#f0e442", "white": "#ffffff"}
VERDICT_COLOURS = {
    Verdict.KEPT: "#009e73",
    Verdict.TOO_SHORT: "#f0e442",
    Verdict.TOO_LONG: "#56b4e9",
    Verdict.OUTLIER: "#d55e00",
    Verdict.SMALL_GROUP: "#cc79a7",
}


@dataclass(frozen=True, eq=False)
class Picture:
    """The content of one output layer."""

    name: str
    kind: str
    """"photo", "stack", "field" (from 0 to 1), "labels", "vectors" or "points"."""
    data: Array
    zoom: Any = (1, 1)
    """The size of its pixels, in the photo's."""
    corner: Any = (0, 0)
    style: dict[str, Any] = field(default_factory=dict)


def is_large(shape: tuple[int, int]) -> bool:
    """Whether a photo has a preview."""
    return shape[0] * shape[1] > LARGE_PHOTO_PIXELS


def _stride_for(shape: tuple[int, ...], pixels: int) -> int:
    step = int(np.ceil(np.sqrt(shape[0] * shape[1] / pixels)))
    return max(min(step, min(shape) // 4), 1)


def _subsample_if_large(photo: Photo) -> Photo:
    """The photo itself, or every few pixels of a large one."""
    if not is_large(photo.shape):
        return photo
    step = _stride_for(photo.shape, REDUCED_PIXELS)
    some = np.s_[step // 2 :: step, step // 2 :: step]
    masked = None if photo.masked is None else photo.masked[some]
    return replace(photo, pixels=photo.pixels[some], masked=masked)


def preview_sampling(view: Viewport) -> tuple[int, list[float], list[int]]:
    """Return the step between the pixels that a preview shows, their size, and its corner."""
    size = sides(view.box)
    step = max(min(int(view.detail), min(size) // 4), _stride_for(size, LARGE_PHOTO_PIXELS))
    zoom = [side / len(range(step // 2, side, step)) for side in size]
    return step, zoom, [span.start for span in view.box]


def preview_picture(stages: Stages, view: Viewport) -> Picture | None:
    """The part of the result that is in view, no finer than the screen shows it."""
    if not all(sides(view.box)):
        return None
    step, zoom, corner = preview_sampling(view)
    return Picture("preview", "photo", render_part(stages, view.box, step), zoom, corner)


def blank_preview(plane: Plane) -> Picture:
    """The least that a preview's layer can hold."""
    data = plane.data
    kept = [axis for axis in range(data.ndim) if axis not in plane.frame_axes]
    shape = [1 if axis in plane.axes else data.shape[axis] for axis in kept]
    return Picture("preview", "photo", np.zeros(shape, plane.layer.dtype))


def _displayable(bands: Array) -> Array:
    if bands.ndim == 2:
        return bands
    return np.ascontiguousarray(bands[..., :3]) if bands.shape[2] >= 3 else band_mean(bands)


def _lines_picture(ends: Array, verdicts: Array, working_pixel: float) -> Picture:
    ends[:, 1] -= ends[:, 0]
    names = np.array([verdict.name.lower().replace("_", " ") for verdict in Verdict])
    colours = np.array([list(bytes.fromhex(VERDICT_COLOURS[v][1:] + "ff")) for v in Verdict]) / 255
    style = {"features": {"verdict": names[verdicts]}, "edge_color": colours[verdicts]}
    style["edge_width"] = 0.7 * working_pixel
    return Picture("sampling lines", "vectors", ends, style=style)


def ring_colour(advice: str) -> str:
    """Rings that ask for opposite strokes must be told apart."""
    return "white" if "lit stroke" in advice and "shadow stroke" not in advice else "yellow"


def _hints_picture(stages: Stages) -> Picture:
    """Each ring lies on a wider black one, so that it shows on any ground."""
    hints = stages.hints()
    places = np.array([(hint.row, hint.column) for hint in hints], float).reshape(-1, 2)
    colours = [RING_COLOURS[ring_colour(hint.advice)] for hint in hints]
    style = {
        "size": HINT_SIZE * max(stages.photo.shape),
        "face_color": "transparent",
        "border_width": np.repeat([RING_WIDTH + 2 * CASING, RING_WIDTH], len(hints)),
        "border_color": [CASING_COLOUR] * len(hints) + colours,
    }
    return Picture("hints", "points", np.vstack([places, places]), style=style)


def _strip_picture(name: str, strip: Array, photo: Photo, place: int) -> Picture:
    """A strip, stretched to the photo's width and set below it."""
    data, (height, width) = _displayable(strip), photo.shape
    data = data[:, :: -(-data.shape[1] // 8192)]
    zoom = (STRIP_HEIGHT * height / data.shape[0], width / data.shape[1])
    top = height * (1 + STRIP_GAP + place * (STRIP_HEIGHT + STRIP_GAP))
    return Picture(name, "field", np.clip(data, 0, 1), zoom, (top, 0))


def step_pictures(stages: Stages, steps: bool) -> Iterator[Picture]:
    """The mask and the hints; with ``steps``, a picture of every other step that has run."""
    small = replace(stages, photo=replace(_subsample_if_large(stages.photo), channel_axis=-1))
    zoom = np.divide(stages.photo.shape, small.photo.shape)
    yield Picture("mask", "labels", small.full_size("mask").view(np.uint8), zoom)
    yield _hints_picture(stages)
    if not steps:
        return
    if stages.fusion:
        yield Picture("fusion", "field", small.full_size("fusion"), zoom)
    for place, name in enumerate(("strip", "aligned strip")):
        if (strip := stages.strip_picture(name.replace(" ", "_"))) is not None:
            yield _strip_picture(name, strip, stages.photo, place)
    for name in filter(stages.has, ("sparse", "dense")):
        scale = _displayable(small.full_size(f"{name}_scale"))
        yield Picture(f"{name} scale", "field", scale, zoom)
    if stages.dense:
        yield Picture("matte", "field", small.full_size("matte"), zoom)
    if stages.relit:
        yield Picture(
            "relit",
            "photo",
            stages.photo.in_callers_layout(render(small.photo, stages.relit)),
            zoom,
        )
    if lines := stages.sampling_lines():
        yield _lines_picture(*lines)
