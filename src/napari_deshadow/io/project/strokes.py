"""Read strokes and masks from pictures, in whatever colours, size and orientation they were saved.

The standard encoding of strokes is that of Gong and Cosker's data set: 255 is lit, 128 is shadow
and 0 is unmarked. Where a picture leaves doubt about which stroke is which, or about its
orientation, the photo decides: lit strokes lie on the brighter ground.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.model.photo import Photo, prepare_photo
from ...core.model.strokes import Strokes, resize_stroke, same_aspect, stroke_contrast
from ...core.numerics.resampling import resize_mask
from ...core.types import Array, Box
from ..atomic import PathLike
from ..images.maps.marks import mask_values, stroke_values
from ..images.metadata import PhotoFile, upright
from ..images.reading import read_photo
from ..limits import MAX_PIXELS
from .stroke_colours import separate_colours

LIT_VALUE = 255
SHADOW_VALUE = 128
VALUE_TOLERANCE = 2  # levels by which a stroke may differ from those two values
UPRIGHT = 1  # the EXIF orientation that changes nothing
ORIENTATION_MARGIN = 0.1  # log contrast by which turned marks must beat marks that are not turned


def encode_strokes(lit: Array, shadow: Array) -> Array:
    """Return boolean strokes as one uint8 picture: 255 lit, 128 shadow and 0 unmarked."""
    return lit * np.uint8(LIT_VALUE) + (shadow & ~lit) * np.uint8(SHADOW_VALUE)


def _contrast(photo: Photo, lit: Array, shadow: Array) -> float:
    """Return the log ratio of the photo under two areas. It is positive if ``lit`` is brighter."""
    lit = resize_stroke(lit, photo.valid.shape)
    shadow = resize_stroke(shadow, photo.valid.shape)
    if not (lit.any() and shadow.any()):
        return 0.0
    return float(np.median(stroke_contrast(photo, Strokes(lit, shadow))))


def split_strokes(
    pixels: Array,
    photo: Callable[[], Photo],
    name: object,
    orientation: int = UPRIGHT,
    within: Box = (slice(None), slice(None)),
) -> tuple[Array, Array, str | None]:
    """Split one picture of strokes into the lit and the shadow strokes.

    Parameters
    ----------
    pixels : ndarray, (H, W) or (H, W, C)
        The picture of strokes.
    photo : callable
        Returns the prepared photo. It is called only if the colours are not the standard ones.
    name : object
        What messages call the picture.
    orientation : int, optional
        The EXIF orientation, 1 to 8, that aligns the picture with the photo.
    within : tuple of slice, optional
        The part of the picture that the photo shows.

    Returns
    -------
    lit, shadow : ndarray of bool, (H, W)
        The strokes, in the picture's own size and orientation.
    note : str or None
        A message for the user, if the photo's brightness decided which colour is lit.

    Raises
    ------
    DeshadowError
        If there are more than two colours, or only one that is not a standard value.
    """
    strokes = separate_colours(pixels, name)
    by_value = {}
    for area, colour in strokes:
        for value in (LIT_VALUE, SHADOW_VALUE):
            if np.abs(colour - value).max() <= VALUE_TOLERANCE:
                by_value[value] = area
    if len(by_value) == len(strokes):
        empty = np.zeros(pixels.shape[:2], bool)
        return by_value.get(LIT_VALUE, empty), by_value.get(SHADOW_VALUE, empty), None
    if len(strokes) == 1:
        raise DeshadowError(
            f"{name} has only one stroke colour, so the lit or the shadow stroke is missing."
        )

    aligned = [upright(stroke.area[within], orientation) for stroke in strokes]
    if _contrast(photo(), *aligned) < 0:
        strokes.reverse()
    lit, shadow = strokes
    if np.ptp(lit.colour) == 0:
        description = f"value {lit.colour[0]:g}"
    else:
        description = f"colour {tuple(map(int, lit.colour))}"
    note = f"Took {description} in {name} for lit: the photo is brighter there."
    return lit.area, shadow.area, note


def _candidate_orientations(picture: PhotoFile, photo: PhotoFile, name: object) -> list[int]:
    """Return the orientations under which a picture of marks has the upright photo's aspect."""
    # A picture with no orientation of its own may have been drawn on the photo as it is stored.
    orientations = {UPRIGHT}
    if picture.metadata.orientation == UPRIGHT:
        orientations.add(photo.metadata.orientation)
    shape = picture.pixels.shape[:2]
    photo_shape = photo.pixels.shape[:2]
    candidates = []
    for orientation in sorted(orientations):
        turned_shape = shape[::-1] if orientation > 4 else shape  # 5 to 8 swap the sides
        if same_aspect(turned_shape, photo_shape):
            candidates.append(orientation)
    if not candidates:
        raise DeshadowError(
            f"The size of {name}, {shape[1]} x {shape[0]}, does not match the shape of the photo, "
            f"{photo_shape[1]} x {photo_shape[0]}."
        )
    return candidates


def _choose_orientation(
    candidates: list[int], contrast: Callable[[int], float], name: object
) -> int:
    """Return the first of one or two orientations, unless the second clearly fits better."""
    orientation = candidates[0]
    if len(candidates) > 1:
        turned_contrast = contrast(candidates[1])
        if turned_contrast > max(contrast(candidates[0]), 0) + ORIENTATION_MARGIN:
            orientation = candidates[1]
    if orientation != UPRIGHT:
        message = f"{name} fits the photo as stored, so it was turned upright with the photo."
        warnings.warn(message, DeshadowWarning, stacklevel=3)
    return orientation


def read_strokes(
    path: PathLike, photo: PhotoFile, *, max_pixels: int = MAX_PIXELS
) -> tuple[Array, Array]:
    """Read a picture of strokes as the ``lit`` and ``shadow`` arrays that `remove_shadow` takes.

    In the standard encoding, 255 is lit, 128 is shadow and 0 is unmarked, whether the picture is
    grey, RGB or has a palette. Any other two values or colours work too, on a plain or transparent
    background. The one on the brighter part of the photo is then lit. No-data, NaN and masked
    pixels are unmarked.

    Parameters
    ----------
    path : str or path-like
        The picture of strokes. It may have any size with the photo's aspect ratio.
    photo : PhotoFile
        The photo that the strokes were drawn on, as `read_photo` returns it.
    max_pixels : int, optional
        A picture with more pixels is refused. The default is 500 million.

    Returns
    -------
    lit : ndarray of bool, (H, W)
        The strokes on lit ground, at the photo's size.
    shadow : ndarray of bool, (H, W)
        The strokes in the shadow. They do not overlap ``lit``. In the standard encoding, either
        array may be empty.

    Raises
    ------
    DeshadowError
        If the file cannot be read, has another aspect ratio than the photo, has more than two
        stroke colours, or has a single colour that is neither 255 nor 128.

    Warns
    -----
    DeshadowWarning
        If brightness decided which colour is lit. Also if the strokes were drawn on the photo
        before its EXIF orientation was applied, and have been turned upright with it.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import numpy as np
    >>> from napari_deshadow import read_photo, read_strokes, write_photo
    >>> picture = np.zeros((40, 60), np.uint8)
    >>> picture[10, 5:25] = 255
    >>> picture[30, 30:40] = 128
    >>> with TemporaryDirectory() as folder:
    ...     write_photo(Path(folder, "photo.png"), np.full((40, 60, 3), 200, np.uint8))
    ...     write_photo(Path(folder, "strokes.png"), picture)
    ...     photo = read_photo(Path(folder, "photo.png"))
    ...     lit, shadow = read_strokes(Path(folder, "strokes.png"), photo)
    >>> int(lit.sum()), int(shadow.sum())
    (20, 10)
    """
    return strokes_from_picture(read_photo(path, max_pixels=max_pixels), photo, path)


def strokes_from_picture(
    picture: PhotoFile, photo: PhotoFile, path: PathLike
) -> tuple[Array, Array]:
    """Do the work of `read_strokes` on a picture that has already been read from ``path``."""
    picture = replace(picture, pixels=stroke_values(picture))

    def prepared_photo() -> Photo:
        return prepare_photo(photo.pixels, **photo.options)

    def contrast(orientation: int) -> float:
        lit, shadow, _ = split_strokes(picture.pixels, prepared_photo, path, orientation)
        return _contrast(prepared_photo(), upright(lit, orientation), upright(shadow, orientation))

    candidates = _candidate_orientations(picture, photo, path)
    orientation = _choose_orientation(candidates, contrast, path)
    lit, shadow, note = split_strokes(picture.pixels, prepared_photo, path, orientation)
    if note:
        warnings.warn(note, DeshadowWarning, stacklevel=2)
    lit = resize_stroke(upright(lit, orientation), photo.pixels.shape)
    shadow = resize_stroke(upright(shadow, orientation), photo.pixels.shape)
    return lit & ~shadow, shadow & ~lit


def read_mask(path: PathLike, photo: PhotoFile, *, max_pixels: int = MAX_PIXELS) -> Array:
    """Read a picture of a mask as a boolean array of the photo's size.

    The array can be given to `remove_shadow` as its ``mask``, ``touch_up`` or ``restore``. Bright
    pixels are marked, so the picture may hold 0 and 1, 0 and 255, or single bits. If it was painted
    on a transparent background, opaque pixels are marked. No-data, NaN and masked pixels are
    unmarked. In a GeoTIFF with a palette, the indices count and not their colours.

    Parameters
    ----------
    path : str or path-like
        The picture of the mask. It may have any size with the photo's aspect ratio.
    photo : PhotoFile
        The photo that the mask belongs to, as `read_photo` returns it.
    max_pixels : int, optional
        A picture with more pixels is refused. The default is 500 million.

    Returns
    -------
    ndarray of bool, (H, W)
        True where the picture is above the middle of its own range of values.

    Raises
    ------
    DeshadowError
        If the file cannot be read, or has another aspect ratio than the photo. Also if it holds
        exactly three values, because it is then most likely a picture of strokes.

    Warns
    -----
    DeshadowWarning
        If the mask was drawn on the photo before its EXIF orientation was applied, and has been
        turned upright with it.
    """
    return mask_from_picture(read_photo(path, max_pixels=max_pixels), photo, path)


def threshold_mask(picture: Array, path: PathLike) -> Array:
    """Threshold a picture of a mask halfway between its lowest and its highest value.

    Parameters
    ----------
    picture : ndarray or masked array, (H, W) or (H, W, C)
        Its alpha is thresholded if that varies, and otherwise its brightest channel.
    path : str or path-like
        What an error message calls the picture.

    Returns
    -------
    ndarray of bool, (H, W)
        Masked pixels are False. A picture of one value is True all over, if that is above 0.

    Raises
    ------
    DeshadowError
        If the picture holds exactly three values, as strokes do.
    """
    pixels = np.atleast_3d(np.asarray(picture))
    missing = np.atleast_3d(np.ma.getmask(picture)).all(axis=2)  # (1, 1) for a plain array
    if pixels.shape[2] in (2, 4) and pixels[..., -1].min() < pixels[..., -1].max():
        values = pixels[..., -1]
    else:
        colours = pixels[..., :3] if pixels.shape[2] >= 3 else pixels[..., :1]
        values = colours.max(axis=2)
    levels = np.unique(values[~missing] if missing.any() else values)
    if len(levels) == 3:
        raise DeshadowError(
            f"{path} holds the three values {levels.tolist()}, so it looks like strokes, "
            "not a mask."
        )
    threshold = (float(levels[0]) + float(levels[-1])) / 2 if len(levels) > 1 else 0
    return np.asarray((values > threshold) & ~missing)


def mask_from_picture(picture: PhotoFile, photo: PhotoFile, path: PathLike) -> Array:
    """Do the work of `read_mask` on a picture that has already been read from ``path``."""
    mask = threshold_mask(mask_values(picture, Path(path)), path)

    def contrast(orientation: int) -> float:
        turned = upright(mask, orientation)
        return _contrast(prepare_photo(photo.pixels, **photo.options), ~turned, turned)

    candidates = _candidate_orientations(picture, photo, path)
    orientation = _choose_orientation(candidates, contrast, path)
    return resize_mask(upright(mask, orientation), photo.pixels.shape)
