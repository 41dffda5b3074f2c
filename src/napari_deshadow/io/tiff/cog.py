"""Put a GeoTIFF in cloud-optimised order. GDAL does it, through the optional rasterio."""

from io import BytesIO

from ...core.errors import describe
from ..tags.directories import Directory, read_tree
from ..tags.exif import ORIENTATION_TAG, RESOLUTION_TAGS
from .coding import CODING_TAGS, COMPRESSION, EXTRA_SAMPLES, LERC_TAG, PREDICTOR, TILE_WIDTH, Codec
from .layout import KIND
from .tags import GEO_TAGS

CODECS = {
    Codec.NONE: "NONE", Codec.LZW: "LZW", Codec.LZMA: "LZMA", Codec.ZSTD: "ZSTD",
    Codec.LERC: "LERC", Codec.WEBP: "WEBP",
}  # fmt: skip
RESTATED = (*CODING_TAGS, *GEO_TAGS, *RESOLUTION_TAGS, ORIENTATION_TAG, KIND)  # in GDAL's own way


def _names(page: Directory) -> set[int]:
    return {*page.tags, *page.children} - set(RESTATED)


def cloud_optimised(
    data: memoryview, page: Directory, big: bool, lost: list[str]
) -> bytes | memoryview:
    """The same pixels, mask and overviews, in an order that can be read over a network."""
    try:
        import rasterio
        import rasterio.shutil
    except ImportError:
        lost.append("the cloud-optimised order, which needs the geo extra (pip install rasterio)")
        return data
    options = {
        "blocksize": page.number(TILE_WIDTH, 512),
        "compress": CODECS.get(Codec(page.number(COMPRESSION)), "DEFLATE"),
        "overviews": "FORCE_USE_EXISTING",
        "bigtiff": "YES" if big else "IF_SAFER",
        "copy_src_mdd": "YES",
    }
    if LERC_TAG in page.tags:
        options["compress"] = ("LERC", "LERC_DEFLATE", "LERC_ZSTD")[page.tags[LERC_TAG].numbers[-1]]
    options |= {"predictor": "YES"} if page.number(PREDICTOR, 1) > 1 else {}
    options |= {"quality": 100} if options["compress"] == "WEBP" else {}  # lossless
    try:
        with rasterio.MemoryFile(bytes(data)) as source, rasterio.MemoryFile() as target:
            rasterio.shutil.copy(source.name, target.name, driver="COG", **options)
            result = bytes(target.getbuffer())
    except Exception as error:  # GDAL's errors have no public class in common
        lost.append(f"the cloud-optimised order ({describe(error)})")
        return data
    made = read_tree(BytesIO(result)).chain[0]
    missing = _names(page) - _names(made)
    missing |= {EXTRA_SAMPLES} if made.data(EXTRA_SAMPLES) != page.data(EXTRA_SAMPLES) else set()
    if missing:
        lost.append(f"the TIFF tags {', '.join(map(str, sorted(missing)))}")
    return result
