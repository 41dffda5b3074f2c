"""Turn the outputs of the stages into `Picture` objects, which hold what a layer will show.

This runs in the worker thread, and changes no layer. `Outputs` puts the pictures into layers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.model.photo import Photo
from ...core.model.stages import Verdict
from ...core.numerics.boxes import box_shape
from ...core.numerics.resampling import band_mean
from ...core.outputs import Stages
from ...core.pipeline import render_part
from ...core.tiling.blending import render
from ...core.types import Array
from .geometry import Plane
from .viewport import Viewport

# A photo with more pixels than this is "large". It gets a preview of the part in view, and its mask
# and step layers are subsampled to about REDUCED_PIXELS.
LARGE_PHOTO_PIXELS = 2_500_000
REDUCED_PIXELS = 1_000_000

# The height of a penumbra strip and the gap above it, as shares of the photo's height.
STRIP_HEIGHT = 0.08
STRIP_GAP = 0.015
MAX_STRIP_COLUMNS = 8192  # A strip with more columns is subsampled.

LINE_WIDTH = 0.7  # The width of a sampling line, in working pixels.
VERDICT_COLOURS = {
    Verdict.KEPT: "#009e73",  # green
    Verdict.TOO_SHORT: "#f0e442",  # yellow
    Verdict.TOO_LONG: "#56b4e9",  # blue
    Verdict.OUTLIER: "#d55e00",  # red
    Verdict.SMALL_GROUP: "#cc79a7",  # purple
}


@dataclass(frozen=True)
class RingStyle:
    """The look of the rings that show where another stroke would help."""

    diameter: float = 0.05
    """As a share of the photo's longer side."""
    width: float = 0.06
    """The width of the coloured line, as a share of the diameter."""
    outline_width: float = 0.04
    """The width of the outline on each side of that line, as a share of the diameter."""
    outline_colour: str = "#000000"
    colours: dict[str, str] = field(
        default_factory=lambda: {"yellow": "#f0e442", "white": "#ffffff"}
    )
    """The colour for each name that `ring_colour` returns."""


RINGS = RingStyle()


@dataclass(frozen=True, eq=False)
class Picture:
    """The content of one output layer."""

    name: str
    """The name of the output, such as "result" or "mask"."""
    kind: str
    """One of "photo", "stack", "field" (values from 0 to 1), "labels", "vectors" and "points"."""
    data: Array
    zoom: Any = (1, 1)
    """The height and width of one of its pixels, in the photo's pixels."""
    corner: Any = (0, 0)
    """The photo's row and column at its top left corner."""
    style: dict[str, Any] = field(default_factory=dict)
    """Attributes to set on the layer."""


def is_large(shape: tuple[int, int]) -> bool:
    """Tell whether a photo of this height and width gets a preview before its result."""
    return shape[0] * shape[1] > LARGE_PHOTO_PIXELS


def _stride_for(shape: tuple[int, ...], max_pixels: int) -> int:
    """Return the stride that leaves at most about ``max_pixels``, but at least 4 pixels a side."""
    stride = int(np.ceil(np.sqrt(shape[0] * shape[1] / max_pixels)))
    return max(min(stride, min(shape) // 4), 1)


def _subsample_if_large(photo: Photo) -> Photo:
    if not is_large(photo.shape):
        return photo
    stride = _stride_for(photo.shape, REDUCED_PIXELS)
    samples = np.s_[stride // 2 :: stride, stride // 2 :: stride]
    masked = None if photo.masked is None else photo.masked[samples]
    return replace(photo, pixels=photo.pixels[samples], masked=masked)


def preview_sampling(view: Viewport) -> tuple[int, list[float], list[int]]:
    """Choose the pixels of a preview, so that it is no finer than the screen can show.

    Parameters
    ----------
    view : Viewport
        The part of the photo that is on the canvas. Its box must not be empty.

    Returns
    -------
    stride : int
        The preview takes the pixels ``stride // 2 :: stride`` of the box, on both axes.
    zoom, corner : list
        The preview's `Picture.zoom` and `Picture.corner`.
    """
    size = box_shape(view.box)
    screen_stride = min(int(view.downsampling), min(size) // 4)
    stride = max(screen_stride, _stride_for(size, LARGE_PHOTO_PIXELS))
    zoom = [side / len(range(stride // 2, side, stride)) for side in size]
    corner = [span.start for span in view.box]
    return stride, zoom, corner


def preview_picture(stages: Stages, view: Viewport) -> Picture | None:
    """Render the part of the result that is in view. Return None if no part is."""
    if not all(box_shape(view.box)):
        return None
    stride, zoom, corner = preview_sampling(view)
    return Picture("preview", "photo", render_part(stages, view.box, stride), zoom, corner)


def blank_preview(plane: Plane) -> Picture:
    """Return a preview of one black pixel, with the photo's bands and dtype."""
    data = plane.data
    axes = [axis for axis in range(data.ndim) if axis not in plane.frame_axes]
    shape = [1 if axis in plane.axes else data.shape[axis] for axis in axes]
    return Picture("preview", "photo", np.zeros(shape, plane.layer.dtype))


def _grey_or_rgb(bands: Array) -> Array:
    """Return the first three bands, or the mean of the bands if there are fewer."""
    if bands.ndim == 2:
        return bands
    return np.ascontiguousarray(bands[..., :3]) if bands.shape[2] >= 3 else band_mean(bands)


def _lines_picture(ends: Array, verdicts: Array, working_pixel: float) -> Picture:
    """Return the sampling lines, coloured by verdict. The (N, 2, 2) ``ends`` are overwritten."""
    # napari takes a vector as its start and its displacement.
    ends[:, 1] -= ends[:, 0]
    names = np.array([verdict.name.lower().replace("_", " ") for verdict in Verdict])
    hex_colours = [VERDICT_COLOURS[verdict].removeprefix("#") + "ff" for verdict in Verdict]
    rgba = np.array([list(bytes.fromhex(colour)) for colour in hex_colours]) / 255
    style = {
        "features": {"verdict": names[verdicts]},
        "edge_color": rgba[verdicts],
        "edge_width": LINE_WIDTH * working_pixel,
    }
    return Picture("sampling lines", "vectors", ends, style=style)


def ring_colour(advice: str) -> str:
    """Return "white" for a hint that asks only for a lit stroke, and "yellow" for any other."""
    return "white" if "lit stroke" in advice and "shadow stroke" not in advice else "yellow"


def _hints_picture(stages: Stages) -> Picture:
    """Return the hints as rings."""
    hints = stages.hints()
    centres = np.array([(hint.row, hint.column) for hint in hints], float).reshape(-1, 2)
    colours = [RINGS.colours[ring_colour(hint.advice)] for hint in hints]
    # Each ring is drawn twice: wide in black, then in its colour. So it shows on any background.
    style = {
        "size": RINGS.diameter * max(stages.photo.shape),
        "face_color": "transparent",
        "border_width": np.repeat([RINGS.width + 2 * RINGS.outline_width, RINGS.width], len(hints)),
        "border_color": [RINGS.outline_colour] * len(hints) + colours,
    }
    return Picture("hints", "points", np.vstack([centres, centres]), style=style)


def _strip_picture(name: str, strip: Array, photo: Photo, position: int) -> Picture:
    """Return a strip, stretched to the photo's width. ``position`` 0 is just below the photo."""
    height, width = photo.shape
    data = _grey_or_rgb(strip)
    stride = -(-data.shape[1] // MAX_STRIP_COLUMNS)
    data = data[:, ::stride]
    zoom = (STRIP_HEIGHT * height / data.shape[0], width / data.shape[1])
    top = height * (1 + STRIP_GAP + position * (STRIP_HEIGHT + STRIP_GAP))
    return Picture(name, "field", np.clip(data, 0, 1), zoom, (top, 0))


def step_pictures(stages: Stages, steps: bool) -> Iterator[Picture]:
    """Yield the pictures of a run other than its result, one at a time.

    Parameters
    ----------
    stages : Stages
        The outputs of a run, which may have stopped early.
    steps : bool
        Whether to make the step layers. The mask and the hints are always made.

    Yields
    ------
    Picture
        Those of a large photo are subsampled.
    """
    small = replace(stages, photo=replace(_subsample_if_large(stages.photo), channel_axis=-1))
    zoom = np.divide(stages.photo.shape, small.photo.shape)
    yield Picture("mask", "labels", small.full_size("mask").view(np.uint8), zoom)
    yield _hints_picture(stages)
    if not steps:
        return
    if stages.fusion:
        yield Picture("fusion", "field", small.full_size("fusion"), zoom)
    for position, name in enumerate(("strip", "aligned strip")):
        strip = stages.strip_picture(name.replace(" ", "_"))
        if strip is not None:
            yield _strip_picture(name, strip, stages.photo, position)
    for name in ("sparse", "dense"):
        if stages.has(name):
            scale = _grey_or_rgb(small.full_size(f"{name}_scale"))
            yield Picture(f"{name} scale", "field", scale, zoom)
    if stages.dense:
        yield Picture("matte", "field", small.full_size("matte"), zoom)
    if stages.relit:
        relit = stages.photo.in_callers_layout(render(small.photo, stages.relit))
        yield Picture("relit", "photo", relit, zoom)
    if lines := stages.sampling_lines():
        yield _lines_picture(*lines)
