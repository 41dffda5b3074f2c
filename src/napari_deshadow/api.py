"""Define `remove_shadow`, and the two public stages that use a network.

The core never loads a network itself. These functions load them, and pass them on.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .core.mark_preparation import prepare_marks
from .core.model.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from .core.model.photo import Photo, prepare_photo
from .core.model.stages import DenseScale, Detection, PenumbraStrip, SparseScale
from .core.model.strokes import Strokes
from .core.pipeline import render_result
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
    """Remove shadows from a photo, by relighting its own pixels.

    A shadow multiplies each pixel by a *scale*, the share of the light that is left. This function
    estimates that scale on a working copy, which is 640 pixels along its longer side, and divides
    the original pixels by it. The refined method also runs on finer tiles if a large photo has
    narrow shadows.

    Say where the shadow is in one of three ways: by a ``lit`` and a ``shadow`` stroke, by a
    ``mask``, or by ``auto=True``. No input is ever changed, and the same input always gives the
    same result. Pixels where the result's ``dense_scale`` is 1 come back bit for bit, unless they
    are touched up.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array of integers or floats
        The photo: grey, RGB, RGBA or with more bands. NaN, infinite, masked and no-data values
        are ignored and kept. Fully transparent pixels are ignored.
    lit : (H, W) bool array, optional
        Rough strokes on lit ground, best on the surface that the shadow falls on.
    shadow : (H, W) bool array, optional
        Rough strokes in the shadow. They must not overlap the lit strokes.
    mask : (H, W) bool array, optional
        The whole shadow, from any detector. It takes the place of detection, so no strokes are
        needed. `read_mask` reads one from a file.
    auto : bool
        Find the shadows without strokes. A stroke of either kind then corrects what is found. A
        photo with no shadow comes back unchanged, with a note. It needs the network, unless both
        kinds of stroke are given, and it cannot go with ``mask``.
    touch_up : (H, W) bool array, optional
        Where to even the light to match its surroundings, after the shadow is removed. It may be
        the only mark, and then no shadow is looked for.
    restore : (H, W) bool array, optional
        Where the photo is to come back bit for bit. Where it overlaps ``touch_up``, it wins.
    method : str
        ``"refined"``, in which networks find the shadow and estimate its gain, or ``"paper"``, the
        method of Gong and Cosker (2016). The network's encoders are downloaded in the first run
        that detects with them. If that fails, the run warns and detects by colour.
    parameters : Parameters or dict, optional
        A `Parameters`, or a dict of some of its fields, such as ``{"strength": 0.5}``.
    progress : callable, optional
        Called as ``progress(label, fraction)``, with a text for the work that begins and the
        fraction done, from 0 to 1. Raise any exception from it to cancel.
    channel_axis : int
        The axis of a 3D photo that holds the channels.
    alpha : bool, optional
        Whether the last band is alpha, which comes back unchanged. By default a second or fourth
        band is, unless it shows the scene's own detail.
    nodata : float, optional
        The value that marks missing data. By default a usual fill value, such as -9999 or -32768,
        if it lies far from all other values. No relit value becomes the no-data value.
    value_range : (float, float), optional
        Black, which is the value of no light, and white, which is the highest value that the
        result may take. By default both are inferred, as `prepare_photo` describes.
    bands : sequence of int, optional
        The bands to relight, counted from 1 as in GDAL. The others play no part, and come back
        unchanged. By default all bands but alpha, those in ``skip_bands``, and, among four or
        more, those that do not look like reflected light. The result's scales have one value for
        each relit band.
    skip_bands : sequence of int, optional
        Bands that are known not to be reflected light, such as temperatures, counted from 1.
        ``bands`` overrules it.
    scale : float or sequence of float, optional
        The calibration of the stored values, as one number or one for each band. The light is
        ``value * scale + offset``, and the gain applies to that.
    offset : float or sequence of float, optional
        One number, or one for each band; see ``scale``. It takes the place of the black in
        ``value_range``.

    Returns
    -------
    Result
        Its ``image`` is the relit photo, in the input's shape, dtype and range. It also has the
        mask, the matte, the scales, and notes on what was assumed.

    Raises
    ------
    DeshadowError
        If the input cannot be used. This is a ``ValueError``, whose message says what is wrong and
        what to do.

    References
    ----------
    H. Gong and D. Cosker, "Interactive Removal and Ground Truth for Difficult Shadow Scenes",
    JOSA A, 2016. arXiv:1608.00762.

    Examples
    --------
    A shadow that leaves 40% of the light, given by a mask:

    >>> photo = np.full((60, 90), 200, np.uint8)
    >>> photo[20:40, 30:60] = 80
    >>> result = remove_shadow(photo, mask=photo < 100)
    >>> round(float(result.dense_scale[30, 45]), 1)
    0.4

    The same shadow from two strokes, by the paper's method:

    >>> lit, shadow = np.zeros((2, 60, 90), bool)
    >>> lit[10, 10:80] = True
    >>> shadow[30, 35:55] = True
    >>> result = remove_shadow(photo, lit, shadow, method="paper")
    >>> round(int(result.image[30, 45]), -1)
    200
    """
    check_method(method)
    parameters = as_parameters(parameters)
    progress = progress or no_progress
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
    stages = new_pipeline().run(photo, marks, method, parameters, progress=progress)
    relit = render_result(stages, progress)
    if np.ma.isMaskedArray(image):
        relit = np.ma.array(relit, mask=np.ma.getmask(image).copy(), fill_value=image.fill_value)
    return Result(relit, method, parameters, stages, mask)


def segment_shadow(
    ground: Photo,
    strokes: Strokes,
    *,
    marked_only: bool = Parameters.marked_only,
    detector: str = Parameters.detector,
) -> Detection:
    """Detect the shadow as the refined method does.

    Parameters
    ----------
    ground : Photo
        The photo with its printed text removed, from `lift_print`.
    strokes : Strokes
        The user's strokes, from `prepare_strokes`.
    marked_only : bool
        Whether to keep only the shadows that a shadow stroke touches.
    detector : str
        ``"network"`` or ``"colour"``. The network's encoders are downloaded when first needed. If
        they cannot be loaded, a `DeshadowWarning` is issued and the colour detector runs.

    Returns
    -------
    Detection
        The mask at the working size, the hints, and from the network also a matte.

    Raises
    ------
    DeshadowError
        If there is no such detector, or the strokes lead to no shadow or to no lit ground.
    """
    parameters = Parameters(detector=detector)  # This checks the name.
    network = supply_network() if parameters.detector == "network" else None
    features = extract_features(ground, network)
    return find_shadow(ground, strokes, features, marked_only=marked_only)


def spread_scale(
    ground: Photo,
    detection: Detection,
    lines: FittedLines,
    aligned_strip: PenumbraStrip,
    sparse: SparseScale,
) -> DenseScale:
    """Estimate the share of the light that is left at every pixel, as the refined method does.

    The lighting network, which ships with the package, turns the shadow's matte into a gain.

    Parameters
    ----------
    ground : Photo
        The photo with its printed text removed, from `lift_print`.
    detection : Detection
        The shadow, from `segment_shadow`.
    lines : FittedLines
        The fitted edge, from `weigh_lines`. It gives the matte if the detection has none.
    aligned_strip : PenumbraStrip
        The output of `align_by_fit`. It is not read.
    sparse : SparseScale
        The output of `scale_from_fit`. Its lit-to-shadow ratios carry the gain over to each band
        of a photo with more than three. If the detection has no matte, they also steady the gain.

    Returns
    -------
    DenseScale
        The scale at the working size, for `relight`. It is exactly 1 on lit ground.
    """
    return dense_scale.spread_scale(ground, detection, lines, sparse, supply_lighting())
