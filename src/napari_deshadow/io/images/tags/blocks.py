"""Turn a file's EXIF, XMP, IPTC and Photoshop blocks into `Metadata`, whatever its format."""

import warnings

from ....core.errors import DeshadowWarning
from ..metadata import Metadata
from .exif import clean_exif
from .photoshop import split_resources
from .xmp import clean_xmp, with_orientation


def metadata_from_blocks(
    name: object,
    exif: bytes | None = None,
    xmp: bytes | None = None,
    photoshop: bytes | None = None,
    iptc: bytes | None = None,
    format_orientation: int | None = None,
) -> Metadata:
    """Return metadata with the blocks adapted to upright pixels, and without their previews.

    Parameters
    ----------
    name : Path or str
        The file's name, for the warning if its EXIF data is damaged.
    exif, xmp : bytes, optional
        The blocks as the file stores them.
    photoshop : bytes, optional
        Photoshop's resource block.
    iptc : bytes, optional
        The IPTC data. By default it is taken from Photoshop's resources.
    format_orientation : int, optional
        The orientation, 1 to 8, if the format has its own way to store one. It overrules EXIF's.

    Returns
    -------
    Metadata
        Its `orientation` is the one that must still be applied to the pixels.
    """
    exif_orientation = 1
    cleaned_exif = None
    if exif:
        try:
            exif_orientation, cleaned_exif = clean_exif(exif)
        except EOFError:
            message = f"The EXIF data of {name} is damaged, and was left out."
            warnings.warn(message, DeshadowWarning, stacklevel=2)
    if xmp and (exif_orientation > 1 or format_orientation):
        xmp = with_orientation(xmp, 1)
    photoshop_iptc, other_resources = split_resources(photoshop or b"")
    return Metadata(
        exif=cleaned_exif,
        orientation=format_orientation or exif_orientation,
        xmp=clean_xmp(xmp) if xmp else None,
        iptc=iptc or photoshop_iptc,
        photoshop=other_resources or None,
    )
