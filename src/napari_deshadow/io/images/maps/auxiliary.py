"""Build the .aux.xml sidecar, in which GDAL keeps what a file's format has no place for.

GDAL calls this Persistent Auxiliary Metadata (PAM). Throughout this module, ``expected`` is what
GDAL should report of a result, and ``actual`` is what it reports so far.
"""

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
"""The XML element for each field of `BandInfo` that has one."""


def _find_or_add(parent: Element, tag: str, **attributes: str) -> Element:
    """Return a child with a tag and attributes, added if need be. An empty attribute is absent."""
    for child in parent.findall(tag):
        if all(child.get(key, "") == value for key, value in attributes.items()):
            return child
    return SubElement(parent, tag, {key: value for key, value in attributes.items() if value})


def _replace_element(parent: Element, tag: str, text: str) -> None:
    """Make a child hold only a text. Its old attributes would be about the old value."""
    element = _find_or_add(parent, tag)
    element.clear()
    element.text = text


def _set_tags(parent: Element, expected: Tags, actual: Tags) -> None:
    for domain, items in expected.items():
        has_all_items = items.items() <= actual.get(domain, {}).items()
        if not has_all_items:
            # The whole domain is written, because GDAL may use it in place of the file's own.
            group = _find_or_add(parent, "Metadata", domain=domain)
            for key, text in items.items():
                _find_or_add(group, "MDI", key=key).text = text


def _set_control_points(root: Element, expected: MapInfo) -> None:
    points = _find_or_add(root, "GCPList")
    points.clear()
    points.set("Projection", expected.gcp_crs)
    for point in expected.gcps:
        values = {
            "Pixel": point.column,
            "Line": point.row,
            "X": point.x,
            "Y": point.y,
            "Z": point.z,
        }
        attributes = {key: repr(value) for key, value in values.items()}
        SubElement(points, "GCP", attributes, Id=point.name)


def _set_band(root: Element, number: int, expected: BandInfo, actual: BandInfo) -> None:
    def band_element() -> Element:
        # This is called only when there is something to write, so no empty element is added.
        return _find_or_add(root, "PAMRasterBand", band=str(number))

    for field in band_differences(expected, actual):
        value = getattr(expected, field)
        if field == "tags":
            _set_tags(band_element(), expected.tags, actual.tags)
        elif field in BAND_ELEMENTS and value is not None:
            _replace_element(band_element(), BAND_ELEMENTS[field], str(value))


def amend_auxiliary(content: bytes | None, expected: MapInfo, actual: MapInfo) -> bytes | None:
    """Add to an .aux.xml file whatever GDAL should report of a result, and does not.

    Parameters
    ----------
    content : bytes or None
        The file so far, if there is one. If it is not valid XML, a new one is begun.
    expected, actual : MapInfo
        What GDAL should report, and what it does report.

    Returns
    -------
    bytes or None
        The new content, or None if there is nothing to add.
    """
    try:
        root = ElementTree.fromstring(content or b"")
    except ElementTree.ParseError:
        root = Element("PAMDataset")
    original = ElementTree.tostring(root)
    differences = map_differences(expected, actual)
    if "crs" in differences:
        _replace_element(root, "SRS", expected.crs)
    if "transform" in differences:
        _find_or_add(root, "GeoTransform").text = ", ".join(map(repr, expected.transform or ()))
    if "gcps" in differences:
        _set_control_points(root, expected)
    if "tags" in differences:
        _set_tags(root, expected.tags, actual.tags)
    band_pairs = zip(expected.bands, actual.bands, strict=False)
    for number, (expected_band, actual_band) in enumerate(band_pairs, 1):
        _set_band(root, number, expected_band, actual_band)
    if ElementTree.tostring(root) == original:
        return None
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode").encode() + b"\n"
