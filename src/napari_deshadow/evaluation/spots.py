"""Score a result at labelled spots, where there is no shadow-free photo to compare with."""

from collections.abc import Sequence

import numpy as np

from ..core.errors import DeshadowError
from ..core.model.encoding import Encoding
from ..core.types import Array
from ..io.datasets.spots import Spot

OFFSET = 8 / 255  # of white; added before the logarithm, so that noise near black counts little
WORST_GAP = 1.5
LIFTED = 1 / 3  # A shadow spot that was lifted by less of its pair's difference was missed.
MOVED = 0.12  # A lit spot whose log colour moved further was harmed.


def _log_colour(
    pixels: Array, encoding: Encoding, centre: tuple[float, float], radius: float
) -> Array:
    """Return the logarithm of the mean of each band within a disc."""
    rows, columns = np.ogrid[: pixels.shape[0], : pixels.shape[1]]
    disc = (columns + 0.5 - centre[0]) ** 2 + (rows + 0.5 - centre[1]) ** 2 <= radius**2
    values = pixels[disc][:, : pixels.shape[2] - encoding.alpha]
    values = values[encoding.usable(values).all(axis=1)]
    if not values.size:
        raise DeshadowError(f"The spot at x {centre[0]:g}, y {centre[1]:g} covers no valid pixel.")
    share = (values.mean(axis=0) - encoding.black) / (encoding.white - encoding.black)
    return np.asarray(np.log(np.maximum(share, 0) + OFFSET))


def _size(difference: Array) -> float:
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
    encoding : Encoding
        What the photo's values mean.

    Returns
    -------
    dict
        ``gap`` is the mean share of a pair's difference in log colour that is left. ``missed`` is
        the share of pairs whose shadow was hardly lifted, and ``harmed`` the share of lit spots
        that changed. With no pair there is only ``harmed``.
    """
    image, result = np.atleast_3d(image), np.atleast_3d(result)
    if result.shape[:2] != image.shape[:2]:
        raise DeshadowError("Spots are scored at full size, so the result needs the photo's size.")
    found: dict[str, list[float]] = {"gap": [], "missed": [], "harmed": []}
    for spot in spots:
        lit, lit_after = (_log_colour(p, encoding, spot.lit, spot.radius) for p in (image, result))
        found["harmed"].append(_size(lit_after - lit) > MOVED)
        if spot.shadow is None:
            continue
        before, after = (
            _log_colour(p, encoding, spot.shadow, spot.radius) for p in (image, result)
        )
        found["gap"].append(min(_size(after - lit) / max(_size(before - lit), 1e-9), WORST_GAP))
        found["missed"].append(np.mean(after - before) < LIFTED * np.mean(lit - before))
    return {name: float(np.mean(values)) for name, values in found.items() if values}
