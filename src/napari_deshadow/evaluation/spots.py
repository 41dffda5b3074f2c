"""Score a result at labelled spots, where there is no shadow-free photo to compare with."""

from collections.abc import Sequence

import numpy as np

from ..core.errors import DeshadowError
from ..core.model.encoding import Encoding
from ..core.types import Array
from ..io.datasets.spots import Spot

LOG_OFFSET = 8 / 255  # This share of white is added before the logarithm, against noise near black.
MAX_GAP = 1.5  # One pair's gap counts for at most this.
MIN_RISE = 1 / 3  # A shadow spot that rose by less of its pair's difference was missed.
MAX_LIT_CHANGE = 0.12  # A lit spot whose log colour changed by more was harmed.


def _log_colour(
    pixels: Array, encoding: Encoding, centre: tuple[float, float], radius: float
) -> Array:
    """Return the logarithm of the mean of each band within a disc. Its centre is (x, y)."""
    rows, columns = np.ogrid[: pixels.shape[0], : pixels.shape[1]]
    disc = (columns + 0.5 - centre[0]) ** 2 + (rows + 0.5 - centre[1]) ** 2 <= radius**2
    values = pixels[disc][:, : pixels.shape[2] - encoding.alpha]
    values = values[encoding.usable(values).all(axis=1)]
    if not values.size:
        raise DeshadowError(f"The spot at x {centre[0]:g}, y {centre[1]:g} covers no valid pixel.")
    share = (values.mean(axis=0) - encoding.black) / (encoding.white - encoding.black)
    return np.asarray(np.log(np.maximum(share, 0) + LOG_OFFSET))


def _rms(difference: Array) -> float:
    return float(np.sqrt(np.mean(difference**2)))


def score_spots(
    image: Array, result: Array, spots: Sequence[Spot], encoding: Encoding
) -> dict[str, float]:
    """Measure how well a result evens out pairs of spots, and whether it leaves lit ones alone.

    Parameters
    ----------
    image, result : (H, W) or (H, W, C) arrays
        The photo before and after.
    spots : sequence of Spot
        Each has a lit disc. A pair also has a disc in shadow, on the same material.
    encoding : Encoding
        What the photo's values mean.

    Returns
    -------
    dict
        ``gap`` is the mean share of a pair's difference in log colour that is left. ``missed`` is
        the share of pairs whose shadow was hardly brightened, and ``harmed`` the share of lit spots
        that changed. With no pair there is only ``harmed``.

    Raises
    ------
    DeshadowError
        If the result has another size than the photo, or a spot covers no valid pixel.
    """
    image = np.atleast_3d(image)
    result = np.atleast_3d(result)
    if result.shape[:2] != image.shape[:2]:
        raise DeshadowError("Spots are scored at full size, so the result needs the photo's size.")
    per_spot: dict[str, list[float]] = {"gap": [], "missed": [], "harmed": []}
    for spot in spots:
        lit_before = _log_colour(image, encoding, spot.lit, spot.radius)
        lit_after = _log_colour(result, encoding, spot.lit, spot.radius)
        per_spot["harmed"].append(_rms(lit_after - lit_before) > MAX_LIT_CHANGE)
        if spot.shadow is None:
            continue
        # The target is the lit spot of the photo, so darkening that spot does not close the gap.
        shadow_before = _log_colour(image, encoding, spot.shadow, spot.radius)
        shadow_after = _log_colour(result, encoding, spot.shadow, spot.radius)
        gap = _rms(shadow_after - lit_before) / max(_rms(shadow_before - lit_before), 1e-9)
        per_spot["gap"].append(min(gap, MAX_GAP))
        rise = np.mean(shadow_after - shadow_before)
        per_spot["missed"].append(rise < MIN_RISE * np.mean(lit_before - shadow_before))
    return {name: float(np.mean(values)) for name, values in per_spot.items() if values}
