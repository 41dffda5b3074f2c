"""How large an input may be. Each limit has an option that raises it."""

from ..core.errors import DeshadowError

MAX_PIXELS = 500_000_000
MAX_WORK_BYTES = 1_000_000_000
SAMPLES_PER_PIXEL = 4  # a file with more bands than this counts as a larger one


def check_size(name: object, pixels: int, bands: int, max_pixels: int) -> None:
    """Refuse a picture whose header promises more than the limit."""
    if pixels * max(bands, SAMPLES_PER_PIXEL) > max_pixels * SAMPLES_PER_PIXEL:
        size = f"{pixels / 1e6:g} megapixels" + f" of {bands} bands" * (bands > SAMPLES_PER_PIXEL)
        raise DeshadowError(
            f"{name} has {size}, over the limit of {max_pixels / 1e6:g} megapixels. "
            "Raise it with --max-pixels (max_pixels)."
        )
