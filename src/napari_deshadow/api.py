"""The public functions that may need the network. They supply it, so that callers need not."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .core.mark_preparation import prepare_marks
from .core.model.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from .core.model.photo import Photo, prepare_photo
from .core.model.stages import DenseScale, Detection, PenumbraStrip, SparseScale
from .core.model.strokes import Strokes
from .core.pipeline import finish
from .core.refined.detection.dispatch import find_shadow
from .core.refined.detection.network.features import extract_features
from .core.refined.illumination import dense_scale
from .core.refined.illumination.penumbra import FittedLines
from .core.result import Result
from .core.types import Progress, no_progress
from .io.models.network import new_pipeline, supply_lighting, supply_network


def remove_shadow(
    image: Any,
    lit: Any = None,
    shadow: Any = None,
    *,
    mask: Any = None,
    auto: bool = False,
    touch_up: Any = None,
    restore: Any = None,
    method: str = DEFAULT_METHOD,
    parameters: Parameters | Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    channel_axis: int = -1,
    alpha: bool | None = None,
    nodata: float | None = None,
    value_range: tuple[float, float] | None = None,
    bands: Sequence[int] | None = None,
    skip_bands: Sequence[int] | None = None,
    scale: float | Sequence[float] | None = None,
    offset: float | Sequence[float] | None = None,
) -> Result:
    """Remove a shadow by relighting the photo's own pixels.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array of integers or floats
        The photo. It is never changed. NaN and masked pixels are ignored and kept.
    lit, shadow : (H, W) boolean arrays
        Rough strokes in the light and in the shadow.
    mask : (H, W) boolean array, optional
        The shadow, from any detector, in place of strokes.
    auto : bool
        Find the shadows with no strokes. Strokes of either kind then correct what is found.
        A photo with no shadow comes back unchanged, with a note.
    touch_up : (H, W) boolean array, optional
        Where to even the light to match its surroundings. It may be the only mark.
    restore : (H, W) boolean array, optional
        Where the photo is to come back bit for bit.
    method : str
        ``"refined"``, or ``"paper"`` for the method of Gong and Cosker (2016).
    parameters : Parameters or dict, optional
    progress : callable, optional
        Called with the next step's name and the share done. Raise from it to cancel.
    channel_axis : int
        The axis of a 3D photo that holds the channels.
    alpha : bool, optional
        Whether the last band is alpha. By default the band's content decides.
    nodata : number, optional
        A value that marks missing data.
    value_range : (black, white), optional
        The value of no light, and the highest value allowed. By default both are inferred.
    bands : list of int, optional
        The bands to relight, counted from 1 as in GDAL. The others play no part, and come back
        unchanged. By default all but alpha, `skip_bands`, and those that do not look like light.
    skip_bands : list of int, optional
        Bands that are known not to be reflected light, such as temperatures. `bands` overrules it.
    scale, offset : number, or one for each band, optional
        The light is ``value * scale + offset``, and the gain applies to that. An offset takes
        the place of the black in `value_range`.

    Raises
    ------
    DeshadowError
        If the input cannot be used; the message says why, and what to do.

    Examples
    --------
    >>> photo = np.full((60, 90), 200, np.uint8)
    >>> photo[20:40, 30:60] = 80
    >>> result = remove_shadow(photo, mask=photo < 100)
    >>> round(float(result.dense_scale[30, 45]), 1)
    0.4
    """
    check_method(method)
    settings, progress = as_parameters(parameters), progress or no_progress
    photo = prepare_photo(
        image,
        channel_axis=channel_axis,
        alpha=alpha,
        nodata=nodata,
        value_range=value_range,
        bands=bands,
        skip_bands=skip_bands,
        scale=scale,
        offset=offset,
    )
    marks = prepare_marks(photo, lit, shadow, mask, auto=auto, touch_up=touch_up, restore=restore)
    stages = new_pipeline().run(photo, marks, method, settings, progress=progress)
    result = finish(stages, progress)
    if np.ma.isMaskedArray(image):
        result = np.ma.array(result, mask=np.ma.getmask(image).copy(), fill_value=image.fill_value)
    return Result(result, method, settings, stages, mask)


def segment_shadow(
    ground: Photo,
    strokes: Strokes,
    *,
    marked_only: bool = Parameters.marked_only,
    detector: str = Parameters.detector,
) -> Detection:
    """The refined method's detection, by the ``"network"`` or by ``"colour"``.

    With ``marked_only``, only shadows that a shadow stroke touches are kept.
    """
    wanted = Parameters(detector=detector).detector == "network"
    reading = extract_features(ground, supply_network() if wanted else None)
    return find_shadow(ground, strokes, reading, marked_only=marked_only)


def spread_scale(
    ground: Photo,
    detection: Detection,
    lines: FittedLines,
    aligned_strip: PenumbraStrip,
    sparse: SparseScale,
) -> DenseScale:
    """The refined method's dense scale, from the lighting network.

    The fitted ``lines`` give the matte if the detection has none, and ``sparse`` gives the steps
    of any bands beyond three. ``aligned_strip`` is not read.
    """
    return dense_scale.spread_scale(ground, detection, lines, sparse, supply_lighting())
