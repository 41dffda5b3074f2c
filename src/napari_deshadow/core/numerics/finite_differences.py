"""Compute the differences between neighbouring pixels."""

from ..types import Array


def differences(image: Array) -> tuple[Array, Array]:
    """Return the forward differences of an image, down and to the right.

    Parameters
    ----------
    image : (h, w, ...) array
        The image, with any number of bands.

    Returns
    -------
    down : (h - 1, w, ...) array
        The pixel below, minus each pixel.
    right : (h, w - 1, ...) array
        The pixel to the right, minus each pixel.
    """
    return image[1:] - image[:-1], image[:, 1:] - image[:, :-1]
