"""Check that GDAL reads a result as it read the input, and repair any differences."""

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


def _expected_info(source: MapInfo, metadata: Metadata, actual: MapInfo) -> MapInfo:
    """Return what GDAL should report of a result, given the no-data and alpha of the run."""
    if len(source.bands) != len(actual.bands):
        # The code that dropped the bands has warned of that. The others cannot be paired up.
        return replace(source, bands=())
    bands = list(source.bands)
    if metadata.nodata is not None:
        bands = [replace(band, nodata=metadata.nodata) for band in bands]
    if len(bands) > 1 and bool(metadata.alpha) != (bands[-1].role == "alpha"):
        bands[-1] = replace(bands[-1], role=actual.bands[-1].role)
    return replace(source, bands=tuple(bands))


def reconcile(path: Path, metadata: Metadata, overwrite: bool) -> list[str] | None:
    """Make GDAL read a result as it read the input, by writing an .aux.xml file if need be.

    Parameters
    ----------
    path : Path
        The result, which has been written with its sidecars.
    metadata : Metadata
        The input's metadata.
    overwrite : bool
        Whether an older .aux.xml file may be replaced. The copy of the input's always may.

    Returns
    -------
    list of str or None
        A label for each thing that still differs. None if the input is not a map, or if GDAL cannot
        open the result.
    """
    if metadata.map is None:
        return None
    try:
        actual = read_info(path)
    except DeshadowError:
        # An older sidecar beside the result refers to a server.
        return None
    if actual is None:
        return None
    expected = _expected_info(metadata.map, metadata, actual)
    auxiliary_path = Path(f"{path}{AUXILIARY}")
    copied = dict(metadata.sidecars).get(AUXILIARY)
    content = amend_auxiliary(copied, expected, actual)
    if content and auxiliary_path not in protected_files(path, metadata):
        # If the file cannot be written, the differences remain and are reported.
        with suppress(DeshadowError):
            write_bytes(auxiliary_path, content, overwrite=overwrite or copied is not None)
            actual = read_info(path) or actual
    return describe_losses(expected, actual)
