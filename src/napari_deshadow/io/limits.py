"""How large an input may be. Each limit has an option that raises it."""

from ..core.errors import DeshadowError

MAX_PIXELS = 500_000_000
MAX_STREAMED_PIXELS = 100_000_000_000
STREAMED_FROM = 64_000_000  # pixels; a larger tiled TIFF is streamed unasked
MAX_WORK_BYTES = 1_000_000_000
SAMPLES_PER_PIXEL = 4  # a file with more bands than this counts as a larger one
STREAMING_ADVICE = (
    f"A tiled TIFF can be streamed up to {MAX_STREAMED_PIXELS / 1e9:g} gigapixels "
    "(deshadow remove --stream); gdal_translate -co TILED=YES makes one."
)


def counted(pixels: int, bands: int) -> float:
    """How many pixels a picture counts for."""
    return pixels * max(bands, SAMPLES_PER_PIXEL) / SAMPLES_PER_PIXEL


def check_size(
    name: object, pixels: int, bands: int, max_pixels: int, advice: str = STREAMING_ADVICE
) -> None:
    """Refuse a picture whose header promises more than the limit."""
    if counted(pixels, bands) > max_pixels:
        size = f"{pixels / 1e6:g} megapixels" + f" of {bands} bands" * (bands > SAMPLES_PER_PIXEL)
        raise DeshadowError(
            f"{name} has {size}, over the limit of {max_pixels / 1e6:g} megapixels. "
            f"Raise it with --max-pixels (max_pixels). {advice}".strip()
        )
