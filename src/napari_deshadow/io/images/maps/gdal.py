"""Open a raster with GDAL, and read what GDAL reports of it, without ever using the network.

A raster can name other files, and even servers, which GDAL would then open. Three things prevent
that: only drivers for local files are allowed, the sources of a VRT are checked first, and GDAL's
settings block HTTP. rasterio is imported late, because it is optional and slow to load.
"""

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
"""The end of a message which says that something needs GDAL."""
DRIVERS = (
    "GTiff", "PNG", "JPEG", "JP2OpenJPEG", "WEBP", "BMP", "AVIF", "HEIF", "JPEGXL", "HFA", "ENVI",
    "EHdr", "NITF", "GPKG", "MBTiles", "netCDF", "HDF5Image", "PCIDSK", "RST", "SAGA", "AAIGrid",
    "RRASTER", "ERS", "ISIS3", "PDS4", "VICAR", "LAN", "KEA", "ECW", "MrSID", "JP2ECW", "JP2KAK",
)  # fmt: skip
"""The allowed drivers. They read local files, whereas others, such as WMS, call servers."""
PLAIN_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\x89PNG")
"""The first bytes of TIFF and PNG files, which are accepted as sources without being opened."""
OFFLINE = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "offline://",
    "GDAL_HTTPS_PROXY": "offline://",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
}
"""GDAL's settings, as a guard against an address that the checks have missed. No URL is allowed as
a file name, and curl rejects this proxy for every host that no_proxy does not exempt."""
CACHE_BYTES = 128 << 20
"""The size of GDAL's cache of decoded blocks. By default it would be 5% of the memory."""
SKIPPED_DOMAINS = (
    "IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS", "ENVI", "EXIF", "COLOR_PROFILE",
    "LocationInfo", "vrt_sources", "DESHADOW", "xml:", "json:", "_",
)  # fmt: skip
"""The beginnings of the metadata domains that describe the file's structure, or that repeat what is
carried over in another way."""
SKIPPED_KEYS = ("STATISTICS_", "EXIF_", "XML_com.adobe.xmp")
"""The beginnings of the keys that describe the old pixels, or that repeat the EXIF or XMP data."""


def is_installed() -> bool:
    """Tell whether rasterio is installed, without importing it."""
    if "rasterio" in sys.modules:
        return sys.modules["rasterio"] is not None
    try:
        return importlib.util.find_spec("rasterio") is not None
    except ImportError:
        return False


@contextmanager
def offline() -> Iterator[None]:
    """Apply the `OFFLINE` settings to the calls that this thread makes to GDAL in the body."""
    import rasterio
    from rasterio.session import DummySession

    category = rasterio.errors.NotGeoreferencedWarning
    warnings.filterwarnings("ignore", category=category, module="napari_deshadow")
    # The dummy session keeps rasterio from looking for cloud credentials.
    with rasterio.Env(session=DummySession(), GDAL_CACHEMAX=CACHE_BYTES, **OFFLINE):
        yield


def _open(path: Path, drivers: tuple[str, ...]) -> Any:
    from rasterio.io import DatasetReader

    return DatasetReader(str(path.absolute()), driver=list(drivers), sharing=False)


def _check_local(path: Path) -> None:
    """Raise unless a file is a local raster. GDAL opens sources and sidecars with any driver."""
    with path.open("rb") as file:
        head = file.read(4)
    if not head or head in PLAIN_SIGNATURES:
        return
    if is_vrt(path):
        # The list already includes the sources of nested VRTs.
        for source, is_raw in vrt_sources(path).items():
            if not is_raw and not is_vrt(source):
                _check_local(source)
        return
    try:
        _open(path, DRIVERS).close()
    except OSError as error:
        raise DeshadowError(
            f"{path} is not a raster that GDAL reads from this machine alone. Nothing is fetched: "
            "convert it with gdal_translate."
        ) from error


def _is_xml_or_json(path: Path) -> bool:
    """Tell whether a file begins as XML or JSON does, after any byte order mark and white space."""
    with path.open("rb") as file:
        return file.read(HEAD_BYTES).lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"<", b"{"))


def open_dataset(path: Path) -> Any:
    """Open a local raster. Call this, and use the dataset, within `offline`.

    Parameters
    ----------
    path : Path
        A VRT, or a file in the format of one of the `DRIVERS`.

    Returns
    -------
    rasterio.io.DatasetReader
        The caller closes it.

    Raises
    ------
    DeshadowError
        If the raster, one of its sources, its overviews or its mask would need the network.
    OSError
        If GDAL cannot open the file.
    """
    # GDAL opens these sidecars by itself. One that is text could describe a server.
    for ending in (".ovr", ".OVR", ".msk", ".MSK"):
        sidecar = Path(f"{path}{ending}")
        if sidecar.is_file() and _is_xml_or_json(sidecar):
            _check_local(sidecar)
    if not is_vrt(path):
        return _open(path, DRIVERS)
    _check_local(path)
    return _open(path, ("VRT",))


def recognises(path: Path) -> bool:
    """Tell whether a file is a VRT, or GDAL is installed and can open it."""
    if is_vrt(path):
        return True
    if is_installed() and path.is_file():
        with suppress(OSError, UnicodeError), offline(), open_dataset(path):
            return True
    return False


def _read_tags(dataset: Any, band_number: int) -> Tags:
    """Read the metadata items of a band, or with number 0 those of the whole raster."""
    # A TIFF's own tags are copied directly, and a warning names them if they are not.
    skipped_keys = (*SKIPPED_KEYS, "TIFFTAG_") if dataset.driver == "GTiff" else SKIPPED_KEYS
    tags = {}
    for domain in dict.fromkeys(["", *dataset.tag_namespaces(band_number)]):
        if domain.startswith(SKIPPED_DOMAINS):
            continue
        items = {
            key: text
            for key, text in dataset.tags(band_number, ns=domain or None).items()
            if text and not key.startswith(skipped_keys)
        }
        if items:
            tags[domain] = items
    return tags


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
    """Return what GDAL reports of an open raster."""
    points, gcp_crs = dataset.gcps
    gcps = tuple(
        ControlPoint(point.row, point.col, point.x, point.y, point.z or 0, point.id)
        for point in points
    )
    # A true mask band has none of the flags "all_valid", "alpha" and "nodata".
    mask_flags = [{flag.name for flag in flags} for flags in dataset.mask_flag_enums]
    has_mask_band = any(flags <= {"per_dataset"} for flags in mask_flags)
    return MapInfo(
        size=(dataset.height, dataset.width),
        bands=tuple(_read_band_info(dataset, index) for index in range(dataset.count)),
        crs=dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else "",
        transform=None if dataset.transform.is_identity else dataset.transform.to_gdal(),
        gcps=gcps,
        gcp_crs=gcp_crs.to_wkt(version="WKT2_2019") if gcp_crs else "",
        tags=_read_tags(dataset, 0),
        masked=has_mask_band,
        files=tuple(Path(name) for name in dataset.files),
    )


def read_info(path: Path) -> MapInfo | None:
    """Return what GDAL reports of a file, or None if GDAL is not installed or cannot open it.

    Raises
    ------
    DeshadowError
        If opening the file would need the network.
    """
    if not is_installed():
        return None
    try:
        with offline(), open_dataset(path) as dataset:
            return read_dataset_info(dataset)
    except DeshadowError:
        raise
    except Exception:  # GDAL's errors have no public class in common.
        return None
