"""Ask GDAL how it reads a result, mend what differs from the input, and name the rest."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ....core.errors import DeshadowError
from ...atomic import write_bytes
from ..metadata import Metadata
from ..sidecars import AUXILIARY, protected_files
from .auxiliary import amend_auxiliary
from .gdal import read_info
from .info import MapInfo, describe_losses


def _expected_info(info: MapInfo, metadata: Metadata, found: MapInfo) -> MapInfo:
    """The input's reading, but for what the user or the run has decided otherwise."""
    if len(info.bands) != len(found.bands):  # the loss of bands is named where it happens
        return replace(info, bands=())
    bands = list(info.bands)
    if metadata.nodata is not None:
        bands = [replace(band, nodata=metadata.nodata) for band in bands]
    if len(bands) > 1 and bool(metadata.alpha) != (bands[-1].role == "alpha"):
        bands[-1] = replace(bands[-1], role=found.bands[-1].role)
    return replace(info, bands=tuple(bands))


def reconcile(path: Path, metadata: Metadata, overwrite: bool) -> list[str] | None:
    """Make GDAL read a result as it read the input, by an .aux.xml file if need be.

    Returns
    -------
    list of str or None
        What still differs. None if GDAL has not been asked, or cannot open the result.
    """
    if metadata.map is None:
        return None
    try:
        found = read_info(path)
    except DeshadowError:  # a sidecar from before names a server
        found = None
    if found is None:
        return None
    wanted = _expected_info(metadata.map, metadata, found)
    place, copied = Path(f"{path}{AUXILIARY}"), dict(metadata.sidecars).get(AUXILIARY)
    content = amend_auxiliary(copied, wanted, found)
    if content and place not in protected_files(path, metadata):
        with suppress(DeshadowError):  # then the differences are named
            write_bytes(place, content, overwrite=overwrite or copied is not None)
            found = read_info(path) or found
    return describe_losses(wanted, found)
