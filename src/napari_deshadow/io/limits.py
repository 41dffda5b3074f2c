"""Limit the size of inputs, so that a file cannot exhaust the memory. Options raise the limits."""

from ..core.errors import DeshadowError

MAX_PIXELS = 500_000_000  # of a picture that is read whole
MAX_STREAMED_PIXELS = 100_000_000_000  # of a survey
STREAMING_THRESHOLD = 64_000_000  # pixels; a larger tiled TIFF is streamed by default
MAX_WORK_BYTES = 1_000_000_000  # of saved work, whether packed or unpacked
SAMPLES_PER_PIXEL = 4  # a picture with more bands counts as larger, in proportion
STREAMING_ADVICE = (
    f"A tiled TIFF can be streamed up to {MAX_STREAMED_PIXELS / 1e9:g} gigapixels "
    "(deshadow remove --stream); gdal_translate -co TILED=YES makes one."
)


def equivalent_pixels(pixels: int, bands: int) -> float:
    """Return the number of pixels that a picture counts for against the limits."""
    return pixels * max(bands, SAMPLES_PER_PIXEL) / SAMPLES_PER_PIXEL


def check_size(
    name: object, pixels: int, bands: int, max_pixels: int, advice: str = STREAMING_ADVICE
) -> None:
    """Refuse a picture that is over a limit, from the size in its header.

    Parameters
    ----------
    name : object
        What the error message calls the picture.
    pixels, bands : int
        The picture's number of pixels, and of bands.
    max_pixels : int
        The limit.
    advice : str, optional
        The last sentence of the error message.

    Raises
    ------
    DeshadowError
        If the picture is too large.
    """
    if equivalent_pixels(pixels, bands) > max_pixels:
        size = f"{pixels / 1e6:g} megapixels"
        if bands > SAMPLES_PER_PIXEL:
            size += f" of {bands} bands"
        raise DeshadowError(
            f"{name} has {size}, over the limit of {max_pixels / 1e6:g} megapixels. "
            f"Raise it with --max-pixels (max_pixels). {advice}".strip()
        )
