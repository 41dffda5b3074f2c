"""Write GDAL's own sidecar, the .aux.xml file, with what a result's format has no place for."""

from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from .info import BandInfo, MapInfo, Tags, band_differences, map_differences

BAND_ELEMENTS = {
    "nodata": "NoDataValue",
    "description": "Description",
    "role": "ColorInterp",
    "scale": "Scale",
    "offset": "Offset",
    "unit": "UnitType",
}


def _find_or_add(parent: Element, tag: str, **attributes: str) -> Element:
    """Find or add an element. An attribute that is empty is one that it lacks."""
    for child in parent.findall(tag):
        if all(child.get(key, "") == value for key, value in attributes.items()):
            return child
    return SubElement(parent, tag, {key: value for key, value in attributes.items() if value})


def _set_tags(parent: Element, wanted: Tags, found: Tags) -> None:
    for domain, items in wanted.items():
        # A domain is written whole, since GDAL may take it in place of the file's own.
        if not items.items() <= found.get(domain, {}).items():
            group = _find_or_add(parent, "Metadata", domain=domain)
            for key, text in items.items():
                _find_or_add(group, "MDI", key=key).text = text


def _set_points(root: Element, wanted: MapInfo) -> None:
    points = _find_or_add(root, "GCPList")
    points.clear()
    points.set("Projection", wanted.gcp_crs)
    for point in wanted.gcps:
        place = {"Pixel": point.column, "Line": point.row, "X": point.x, "Y": point.y, "Z": point.z}
        SubElement(points, "GCP", {key: repr(it) for key, it in place.items()}, Id=point.name)


def _set_band(root: Element, number: int, wanted: BandInfo, found: BandInfo) -> None:
    for part in band_differences(wanted, found):
        if part == "tags":
            _set_tags(
                _find_or_add(root, "PAMRasterBand", band=str(number)), wanted.tags, found.tags
            )
        elif part in BAND_ELEMENTS and (value := getattr(wanted, part)) is not None:
            element = _find_or_add(
                _find_or_add(root, "PAMRasterBand", band=str(number)), BAND_ELEMENTS[part]
            )
            element.clear()
            element.text = str(value)


def amend_auxiliary(content: bytes | None, wanted: MapInfo, found: MapInfo) -> bytes | None:
    """Return an .aux.xml file with which GDAL reports ``wanted`` in place of ``found``.

    ``content`` is the file so far, if there is one. The result is None if there is nothing to add.
    """
    try:
        root = ElementTree.fromstring(content or b"")
    except ElementTree.ParseError:
        root = Element("PAMDataset")
    before = ElementTree.tostring(root)
    parts = map_differences(wanted, found)
    if "crs" in parts:
        element = _find_or_add(root, "SRS")
        element.clear()
        element.text = wanted.crs
    if "transform" in parts:
        _find_or_add(root, "GeoTransform").text = ", ".join(map(repr, wanted.transform or ()))
    if "gcps" in parts:
        _set_points(root, wanted)
    if "tags" in parts:
        _set_tags(root, wanted.tags, found.tags)
    for number, bands in enumerate(zip(wanted.bands, found.bands, strict=False), 1):
        _set_band(root, number, *bands)
    if ElementTree.tostring(root) == before:
        return None
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode").encode() + b"\n"
