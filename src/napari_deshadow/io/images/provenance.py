"""Record in a result's metadata which version and which settings made it."""

import json
import re
from dataclasses import replace
from functools import cache
from html import escape

from ...core.model.encoding import Encoding
from ..documents import encode_document
from ..project import presets
from .metadata import Metadata

NAME = "napari-deshadow"
DOMAIN = "DESHADOW"
NAMESPACE = "urn:napari-deshadow:record:1"
OLD_RECORD = re.compile(rb'<rdf:Description [^>]*xmlns:deshadow="urn:napari-deshadow:[^>]*/>')
RDF_ABOUT = re.compile(rb"""rdf:about=(["']).*?\1""")
RDF_END = b"</rdf:RDF>"
EMPTY_XMP = (
    b'<?xpacket begin="\xef\xbb\xbf" id="W5M0MpCehiHzreSzNTczkc9d"?>'
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"></rdf:RDF>'
    b'</x:xmpmeta><?xpacket end="w"?>'
)


@cache
def _software_version() -> str:
    from importlib.metadata import version

    return f"{NAME} {version(NAME)}"


def recording(
    metadata: Metadata,
    preset: presets.Preset,
    detector: str | None = None,
    encoding: Encoding | None = None,
) -> Metadata:
    """Return metadata with which a result records how it was made.

    The record holds no path and no time, so equal runs give equal files.

    Parameters
    ----------
    metadata : Metadata
        The photo's.
    preset : Preset
        The settings. They are recorded as the text of a preset file.
    detector : str, optional
        The one that ran, as in `Result.detector`.
    encoding : Encoding, optional
        What the run took the values to mean.
    """
    content = {"method": preset.method, "parameters": vars(preset.parameters)}
    settings = json.loads(encode_document("preset", presets.VERSION, content))
    record = {"Software": _software_version(), "Settings": json.dumps(settings)}
    if detector == "network":
        from ..models.network import supply_network

        network = supply_network()
        detector = f"network ({', '.join(network.encoders)})" if network else detector
    if detector:
        record["Detector"] = detector
    if encoding:
        bands = encoding.bands and [index + 1 for index in encoding.bands]
        values = {
            "bands": bands or ("all but alpha" if encoding.alpha else "all"),
            "black": encoding.zeros or encoding.black,
            "white": encoding.white,
            "nodata": None if encoding.nodata is None else str(encoding.nodata),
        }
        record["Values"] = json.dumps(values)
    return replace(metadata, record=tuple(record.items()))


def with_record(metadata: Metadata) -> Metadata:
    """Put the record where the file keeps it: in a GeoTIFF's GDAL metadata, or else in XMP."""
    if not metadata.record:
        return metadata
    if metadata.geo_tags:
        from .maps.geotags import with_domain  # other formats are spared importing tifffile

        return replace(
            metadata, geo_tags=with_domain(metadata.geo_tags, DOMAIN, dict(metadata.record))
        )
    packet = OLD_RECORD.sub(b"", metadata.xmp or EMPTY_XMP)
    before, end, after = packet.rpartition(RDF_END)
    if not end:  # the packet is not one that we can add to, and it matters more
        return metadata
    # All descriptions in a packet must be about the same thing.
    found = RDF_ABOUT.search(packet)
    about = found[0].decode(errors="replace") if found else 'rdf:about=""'
    properties = " ".join(f'deshadow:{key}="{escape(text)}"' for key, text in metadata.record)
    description = f'<rdf:Description {about} xmlns:deshadow="{NAMESPACE}" {properties}/>'
    return replace(metadata, xmp=before + description.encode() + end + after)
