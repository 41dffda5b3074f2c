"""Record in a result's metadata which version of the software, and which settings, made it.

A GeoTIFF has the record in GDAL's metadata, and other files have it in XMP.
"""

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
"""The record's domain in GDAL's metadata."""
NAMESPACE = "urn:napari-deshadow:record:1"
"""The record's namespace in XMP. The number is the version of its format."""
OLD_RECORD = re.compile(rb'<rdf:Description [^>]*xmlns:deshadow="urn:napari-deshadow:[^>]*/>')
"""An earlier run's record, of any version."""
RDF_ABOUT = re.compile(rb"""rdf:about=(["']).*?\1""")
RDF_END = b"</rdf:RDF>"
EMPTY_XMP = (
    b'<?xpacket begin="\xef\xbb\xbf" id="W5M0MpCehiHzreSzNTczkc9d"?>'
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"></rdf:RDF>'
    b'</x:xmpmeta><?xpacket end="w"?>'
)
"""The XMP packet to which the record is added if the photo has none."""


@cache
def _software_version() -> str:
    from importlib.metadata import version

    return f"{NAME} {version(NAME)}"


def _describe_detector(detector: str) -> str:
    """Return a detector's name. For the network, add the names of its encoders."""
    if detector != "network":
        return detector
    from ..models.network import supply_network

    network = supply_network()
    return f"network ({', '.join(network.encoders)})" if network else detector


def _describe_encoding(encoding: Encoding) -> str:
    """Return, as JSON, the bands that were relit and the values of black, white and no-data."""
    bands: list[int] | str
    if encoding.bands:
        bands = [index + 1 for index in encoding.bands]
    else:
        bands = "all but alpha" if encoding.alpha else "all"
    values = {
        "bands": bands,
        "black": encoding.zeros or encoding.black,
        "white": encoding.white,
        "nodata": None if encoding.nodata is None else str(encoding.nodata),
    }
    return json.dumps(values)


def record_settings(
    metadata: Metadata,
    preset: presets.Preset,
    detector: str | None = None,
    encoding: Encoding | None = None,
) -> Metadata:
    """Return the metadata with a record of how a result was made.

    The record holds no path and no time, so equal runs give equal records.

    Parameters
    ----------
    metadata : Metadata
        The photo's metadata.
    preset : Preset
        The settings. They are recorded as the text of a preset file.
    detector : str, optional
        The detector that ran, as in `Result.detector`.
    encoding : Encoding, optional
        How the run converted stored values to light.

    Returns
    -------
    Metadata
        A copy with `Metadata.record` set. The writers put it into the file, by `embed_record`.
    """
    content = {"method": preset.method, "parameters": vars(preset.parameters)}
    # Decoding and encoding again puts the preset file's text on one line.
    settings = json.loads(encode_document("preset", presets.VERSION, content))
    record = {"Software": _software_version(), "Settings": json.dumps(settings)}
    if detector:
        record["Detector"] = _describe_detector(detector)
    if encoding:
        record["Values"] = _describe_encoding(encoding)
    return replace(metadata, record=tuple(record.items()))


def embed_record(metadata: Metadata) -> Metadata:
    """Return the metadata with its record in the GeoTIFF tags, if it has any, or else in XMP.

    An earlier run's record is replaced.
    """
    if not metadata.record:
        return metadata
    if metadata.geo_tags:
        # This import is late, so that other formats do not wait for tifffile to load.
        from .maps.geotags import with_domain

        geo_tags = with_domain(metadata.geo_tags, DOMAIN, dict(metadata.record))
        return replace(metadata, geo_tags=geo_tags)

    packet = OLD_RECORD.sub(b"", metadata.xmp or EMPTY_XMP)
    before, end_tag, after = packet.rpartition(RDF_END)
    if not end_tag:
        # The packet has an unusual form. Keeping it intact matters more than the record does.
        return metadata
    # XMP requires all descriptions in a packet to have the same rdf:about attribute.
    match = RDF_ABOUT.search(packet)
    about = match[0].decode(errors="replace") if match else 'rdf:about=""'
    properties = " ".join(f'deshadow:{key}="{escape(text)}"' for key, text in metadata.record)
    description = f'<rdf:Description {about} xmlns:deshadow="{NAMESPACE}" {properties}/>'
    return replace(metadata, xmp=before + description.encode() + end_tag + after)
