"""List the files that a VRT is made of, and refuse one that would reach beyond this machine."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from ....core.errors import DeshadowError

HEAD_BYTES = 1024  # GDAL looks this far for the root element
FILE_ELEMENTS = ("sourcefilename", "sourcedataset", "destinationdataset", "dempath", "dataset")
FILE_KEYS = ("x_dataset", "y_dataset", "rpc_dem")  # of metadata items
SUBDATASET = re.compile(r'(?:NETCDF|HDF5):"([^"]+)":.*', re.I)
REMOTE = re.compile(r"://|[/\\]vsi\w+[/\\?]|^\s*<", re.I)


def is_vrt(path: Path) -> bool:
    """Whether GDAL would take a file for a VRT."""
    with suppress(OSError), path.open("rb") as file:
        return b"<VRTDataset" in file.read(HEAD_BYTES).partition(b"\0")[0]
    return False


def _iter_source_names(path: Path) -> Iterator[tuple[str, bool, bool]]:
    """Yield each name in a VRT, whether it is relative to the VRT, and whether it is raw data."""
    try:
        text = path.read_bytes().decode("utf-8-sig", errors="replace")
        root = ElementTree.fromstring(text.lstrip())
    except (OSError, ElementTree.ParseError) as error:
        raise DeshadowError(f"Cannot read {path}: it is not a sound VRT ({error}).") from error
    for parent in root.iter():
        # GDAL ignores letter case, and takes an attribute in place of an element.
        own = {key.lower(): value for key, value in parent.attrib.items()}
        raw = own.get("subclass", "").lower() == "vrtrawrasterband"
        yield from ((own[key], False, raw) for key in FILE_ELEMENTS if key in own)
        for element in parent:
            said = {key.lower(): value.lower() for key, value in element.attrib.items()}
            tag = element.tag.rpartition("}")[2].lower()
            key = said.get("key") or said.get("name", "")
            if (tag in FILE_ELEMENTS or key in FILE_KEYS or "filename" in key) and element.text:
                relative = said.get("relativetovrt", "1" if raw else "0") in ("1", "true")
                yield element.text.strip(), relative, raw


def vrt_sources(path: Path) -> dict[Path, bool]:
    """Return every file that a VRT names, through other VRTs too, and whether it is raw data.

    Raises
    ------
    DeshadowError
        If a source is missing, or is not a plain file on this machine.
    """
    found: dict[Path, bool] = {}
    waiting = [path]
    while waiting:
        vrt = waiting.pop()
        for name, relative, raw in _iter_source_names(vrt):
            inner = part[1] if (part := SUBDATASET.fullmatch(name)) else name
            if REMOTE.search(inner):
                raise DeshadowError(
                    f"{vrt} names {name[:200]}, which is not a plain file on this machine. "
                    "Nothing is fetched: copy the sources here, and build the VRT again."
                )
            folder = Path(os.path.realpath(vrt)).parent if relative else Path.cwd()
            if not (source := folder / inner).is_file():
                raise DeshadowError(f"Cannot read {vrt}: its source {source} is missing.")
            if (source := Path(os.path.realpath(source))) not in found:
                found[source] = raw
                if not raw and is_vrt(source):
                    waiting.append(source)
    return found
