"""Open a raster with GDAL, on this machine only, and ask what it knows."""

import importlib.util
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ....core.errors import DeshadowError
from .info import BandInfo, ControlPoint, MapInfo, Tags
from .vrt import HEAD_BYTES, is_vrt, vrt_sources

GEO_EXTRA = "the geo extra: pip install rasterio"
# These read the files that they are given. Others, such as WMS, are descriptions of servers.
DRIVERS = (
    "GTiff", "PNG", "JPEG", "JP2OpenJPEG", "WEBP", "BMP", "AVIF", "HEIF", "JPEGXL", "HFA", "ENVI",
    "EHdr", "NITF", "GPKG", "MBTiles", "netCDF", "HDF5Image", "PCIDSK", "RST", "SAGA", "AAIGrid",
    "RRASTER", "ERS", "ISIS3", "PDS4", "VICAR", "LAN", "KEA", "ECW", "MrSID", "JP2ECW", "JP2KAK",
)  # fmt: skip
PLAIN_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\x89PNG")
# A second guard, for a name that we did not see. No address is allowed, and curl rejects the proxy
# for every host that no_proxy does not exempt.
OFFLINE = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "offline://",
    "GDAL_HTTPS_PROXY": "offline://",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
}
CACHE_BYTES = 128 << 20  # GDAL's default is 5% of the memory
# These describe the file's structure or repeat what is carried over in other ways.
SKIPPED_DOMAINS = (
    "IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS", "ENVI", "EXIF", "COLOR_PROFILE",
    "LocationInfo", "vrt_sources", "DESHADOW", "xml:", "json:", "_",
)  # fmt: skip
SKIPPED_KEYS = ("STATISTICS_", "EXIF_", "XML_com.adobe.xmp")


def is_installed() -> bool:
    """Whether rasterio is there. This does not import it."""
    if "rasterio" in sys.modules:
        return sys.modules["rasterio"] is not None
    try:
        return importlib.util.find_spec("rasterio") is not None
    except ImportError:
        return False


@contextmanager
def offline() -> Iterator[None]:
    """Set GDAL up for this thread's calls."""
    import rasterio
    from rasterio.session import DummySession

    category = rasterio.errors.NotGeoreferencedWarning
    warnings.filterwarnings("ignore", category=category, module="napari_deshadow")
    with rasterio.Env(session=DummySession(), GDAL_CACHEMAX=CACHE_BYTES, **OFFLINE):
        yield


def _open(path: Path, drivers: tuple[str, ...]) -> Any:
    from rasterio.io import DatasetReader

    return DatasetReader(str(path.absolute()), driver=list(drivers), sharing=False)


def _check_local(path: Path) -> None:
    """Refuse a file that GDAL would open by itself, with whatever driver takes it."""
    with path.open("rb") as file:
        if (head := file.read(4)) in PLAIN_SIGNATURES or not head:
            return
    if is_vrt(path):
        for source, raw in vrt_sources(path).items():
            if not raw and not is_vrt(source):
                _check_local(source)
        return
    try:
        _open(path, DRIVERS).close()
    except OSError as error:
        raise DeshadowError(
            f"{path} is not a raster that GDAL reads from this machine alone. Nothing is fetched: "
            "convert it with gdal_translate."
        ) from error


def open_dataset(path: Path) -> Any:
    """Open a raster. Call it, and use the dataset, within `offline`."""
    for ending in (".ovr", ".OVR", ".msk", ".MSK"):
        if (beside := Path(f"{path}{ending}")).is_file():
            with beside.open("rb") as file:
                if file.read(HEAD_BYTES).lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"<", b"{")):
                    _check_local(beside)
    if not is_vrt(path):
        return _open(path, DRIVERS)
    _check_local(path)
    return _open(path, ("VRT",))


def recognises(path: Path) -> bool:
    """Whether a file that is in none of our own formats is one for GDAL."""
    if is_vrt(path):
        return True
    if is_installed() and path.is_file():
        with suppress(OSError, UnicodeError), offline(), open_dataset(path):
            return True
    return False


def _read_tags(dataset: Any, band: int) -> Tags:
    # A TIFF's own tags are copied as they are, or named when they are not.
    skipped = (*SKIPPED_KEYS, "TIFFTAG_") if dataset.driver == "GTiff" else SKIPPED_KEYS
    found = {}
    for domain in dict.fromkeys(["", *dataset.tag_namespaces(band)]):
        if not domain.startswith(SKIPPED_DOMAINS):
            items = dataset.tags(band, ns=domain or None).items()
            found[domain] = {
                key: text for key, text in items if text and not key.startswith(skipped)
            }
    return {domain: items for domain, items in found.items() if items}


def _read_band_info(dataset: Any, index: int) -> BandInfo:
    bits = dataset.tags(index + 1, ns="IMAGE_STRUCTURE").get("NBITS", "")
    return BandInfo(
        role=dataset.colorinterp[index].name.lower(),
        dtype=dataset.dtypes[index],
        description=dataset.descriptions[index] or "",
        nodata=dataset.nodatavals[index],
        scale=dataset.scales[index],
        offset=dataset.offsets[index],
        unit=dataset.units[index] or "",
        bits=int(bits) if bits.isdecimal() else None,
        tags=_read_tags(dataset, index + 1),
    )


def read_dataset_info(dataset: Any) -> MapInfo:
    """Gather what GDAL reports of an open raster."""
    points, gcp_crs = dataset.gcps
    flags = [{flag.name for flag in band} for band in dataset.mask_flag_enums]
    return MapInfo(
        size=(dataset.height, dataset.width),
        bands=tuple(_read_band_info(dataset, index) for index in range(dataset.count)),
        crs=dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else "",
        transform=None if dataset.transform.is_identity else dataset.transform.to_gdal(),
        gcps=tuple(ControlPoint(it.row, it.col, it.x, it.y, it.z or 0, it.id) for it in points),
        gcp_crs=gcp_crs.to_wkt(version="WKT2_2019") if gcp_crs else "",
        tags=_read_tags(dataset, 0),
        masked=any(band <= {"per_dataset"} for band in flags),
        files=tuple(Path(name) for name in dataset.files),
    )


def read_info(path: Path) -> MapInfo | None:
    """Return GDAL's reading of a file, or None if there is no GDAL or it cannot open the file."""
    if not is_installed():
        return None
    try:
        with offline(), open_dataset(path) as dataset:
            return read_dataset_info(dataset)
    except DeshadowError:
        raise
    except Exception:  # GDAL's errors have no public class in common
        return None
