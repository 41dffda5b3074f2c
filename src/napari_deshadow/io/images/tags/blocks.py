"""From a file's blocks of metadata to `Metadata`."""

import warnings

from ....core.errors import DeshadowWarning
from ..metadata import Metadata
from .exif import clean_exif
from .photoshop import split_resources
from .xmp import clean_xmp, with_orientation


def from_blocks(
    name: object,
    exif: bytes | None = None,
    xmp: bytes | None = None,
    photoshop: bytes | None = None,
    iptc: bytes | None = None,
    turn: int | None = None,
) -> Metadata:
    """The blocks as they must read beside upright pixels, with no preview in them.

    ``turn`` is the orientation in a format that has its own, which overrules that of EXIF.
    """
    orientation = 1
    try:
        orientation, exif = clean_exif(exif) if exif else (1, None)
    except EOFError:
        message = f"The EXIF data of {name} is damaged, and was left out."
        warnings.warn(message, DeshadowWarning, stacklevel=2)
        exif = None
    if xmp and (orientation > 1 or turn):
        xmp = with_orientation(xmp, 1)
    inner, others = split_resources(photoshop or b"")
    return Metadata(
        exif=exif,
        orientation=turn or orientation,
        xmp=clean_xmp(xmp) if xmp else None,
        iptc=iptc or inner,
        photoshop=others or None,
    )
