"""List the source files of a VRT, and refuse a VRT that would make GDAL use the network.

A VRT is GDAL's virtual raster: an XML file that builds a mosaic from other files. It is parsed
here, before GDAL sees it, because GDAL may connect to a source as soon as it opens the VRT.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from ....core.errors import DeshadowError

HEAD_BYTES = 1024
"""The number of bytes in which GDAL looks for the root element."""
FILE_ELEMENTS = ("sourcefilename", "sourcedataset", "destinationdataset", "dempath", "dataset")
"""The elements and attributes whose text names a file, in lower case."""
FILE_KEYS = ("x_dataset", "y_dataset", "rpc_dem")
"""The keys of the metadata items whose text names a file, in lower case."""
SUBDATASET = re.compile(r'(?:NETCDF|HDF5):"([^"]+)":.*', re.I)
"""The name of one raster within a file. The group is the file."""
REMOTE = re.compile(r"://|[/\\]vsi\w+[/\\?]|^\s*<", re.I)
"""A URL, a path in one of GDAL's virtual file systems, or XML in place of a file's name."""


class _Source(NamedTuple):
    name: str
    is_relative: bool
    """Whether the name is relative to the VRT's folder, and not to the working folder."""
    is_raw: bool
    """Whether the file holds bare values, so that GDAL does not open it as a raster."""


def is_vrt(path: Path) -> bool:
    """Tell whether GDAL would take a file for a VRT."""
    with suppress(OSError), path.open("rb") as file:
        # GDAL searches a C string, which ends at the first zero byte.
        return b"<VRTDataset" in file.read(HEAD_BYTES).partition(b"\0")[0]
    return False


def _iter_source_names(path: Path) -> Iterator[_Source]:
    """Yield every name of a file in one VRT."""
    try:
        text = path.read_bytes().decode("utf-8-sig", errors="replace")
        root = ElementTree.fromstring(text.lstrip())
    except (OSError, ElementTree.ParseError) as error:
        raise DeshadowError(f"Cannot read {path}: it is not a sound VRT ({error}).") from error
    for parent in root.iter():
        # GDAL ignores letter case, and accepts an attribute in place of an element.
        parent_attributes = {key.lower(): value for key, value in parent.attrib.items()}
        is_raw = parent_attributes.get("subclass", "").lower() == "vrtrawrasterband"
        for key in FILE_ELEMENTS:
            if key in parent_attributes:
                yield _Source(parent_attributes[key], is_relative=False, is_raw=is_raw)
        for element in parent:
            attributes = {key.lower(): value.lower() for key, value in element.attrib.items()}
            tag = element.tag.rpartition("}")[2].lower()  # Leave out any XML namespace.
            key = attributes.get("key") or attributes.get("name", "")
            names_a_file = tag in FILE_ELEMENTS or key in FILE_KEYS or "filename" in key
            if names_a_file and element.text:
                default = "1" if is_raw else "0"
                is_relative = attributes.get("relativetovrt", default) in ("1", "true")
                yield _Source(element.text.strip(), is_relative, is_raw)


def _resolve_source(vrt: Path, source: _Source) -> Path:
    """Return the real path of a VRT's source. Raise unless it is a file on this machine."""
    subdataset = SUBDATASET.fullmatch(source.name)
    file_name = subdataset[1] if subdataset else source.name
    if REMOTE.search(file_name):
        raise DeshadowError(
            f"{vrt} names {source.name[:200]}, which is not a plain file on this machine. "
            "Nothing is fetched: copy the sources here, and build the VRT again."
        )
    folder = Path(os.path.realpath(vrt)).parent if source.is_relative else Path.cwd()
    path = folder / file_name
    if not path.is_file():
        raise DeshadowError(f"Cannot read {vrt}: its source {path} is missing.")
    return Path(os.path.realpath(path))


def vrt_sources(path: Path) -> dict[Path, bool]:
    """List every file that a VRT names, directly or through other VRTs.

    Parameters
    ----------
    path : Path
        The VRT.

    Returns
    -------
    dict
        For each file's real path, whether it holds raw values and not a raster format.

    Raises
    ------
    DeshadowError
        If a VRT is damaged, or a source is missing or is not a plain file on this machine.
    """
    sources: dict[Path, bool] = {}
    unread_vrts = [path]
    while unread_vrts:
        vrt = unread_vrts.pop()
        for source in _iter_source_names(vrt):
            source_path = _resolve_source(vrt, source)
            if source_path not in sources:
                sources[source_path] = source.is_raw
                if not source.is_raw and is_vrt(source_path):
                    unread_vrts.append(source_path)
    return sources
