"""Make GeoTIFF tags for a raster that has none of its own, and edit GDAL's metadata tag.

GDAL's metadata tag is XML text: a ``<GDALMetadata>`` element with one ``<Item>`` for each value.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from html import escape
from io import BytesIO
from pathlib import Path
from typing import Any

from ..metadata import Metadata, TiffTag
from ..sidecars import GEOREFERENCING_KINDS
from ..tags.directories import ASCII, read_tree
from ..tiff.tags import GDAL_TAG, NODATA_TAG, read_tags
from .gdal import offline
from .info import MapInfo
from .nodata import NoDataRule

GDAL_METADATA_END = "</GDALMetadata>"


def _replace_gdal_items(
    tags: tuple[TiffTag, ...], new_items: str, old_attribute: str
) -> tuple[TiffTag, ...]:
    """Add XML items to GDAL's metadata tag, in place of those that have a given attribute."""
    text = next((value for code, _, _, value in tags if code == GDAL_TAG), "")
    if GDAL_METADATA_END not in text:
        text = f"<GDALMetadata>\n{GDAL_METADATA_END}"
    text = re.sub(rf"[ \t]*<Item [^>]*{old_attribute}[^>]*>[^<]*</Item>\n?", "", text)
    text = text.replace(GDAL_METADATA_END, new_items + GDAL_METADATA_END)
    other_tags = [tag for tag in tags if tag[0] != GDAL_TAG]
    return (*other_tags, (GDAL_TAG, ASCII, len(text) + 1, text))


def with_domain(
    tags: tuple[TiffTag, ...], domain: str, items: Mapping[str, str]
) -> tuple[TiffTag, ...]:
    """Return GeoTIFF tags in which one domain of GDAL's metadata holds exactly the given items."""
    lines = []
    for key, text in items.items():
        # GDAL escapes each value once more than XML requires.
        escaped = escape(escape(text, quote=False), quote=False)
        lines.append(f'  <Item name="{key}" domain="{domain}">{escaped}</Item>\n')
    return _replace_gdal_items(tags, "".join(lines), f'domain="{domain}"')


def _set_georeferencing(dataset: Any, info: MapInfo) -> None:
    import rasterio
    from rasterio.control import GroundControlPoint

    if info.crs:
        dataset.crs = rasterio.CRS.from_wkt(info.crs)
    # A GeoTIFF holds either a transform or control points.
    if info.transform:
        dataset.transform = rasterio.Affine.from_gdal(*info.transform)
    elif info.gcps:
        points = [
            GroundControlPoint(point.row, point.column, point.x, point.y, point.z)
            for point in info.gcps
        ]
        crs = rasterio.CRS.from_wkt(info.gcp_crs) if info.gcp_crs else rasterio.CRS()
        dataset.gcps = (points, crs)


def _set_tags_and_bands(dataset: Any, info: MapInfo) -> None:
    bands = info.bands
    # Band number 0 stands for the whole raster.
    for band_number, tags in enumerate([info.tags, *(band.tags for band in bands)]):
        for domain, items in tags.items():
            # The items are passed as keywords, and two names are the method's own parameters.
            keywords = {key: text for key, text in items.items() if key not in ("bidx", "ns")}
            dataset.update_tags(band_number, ns=domain or None, **keywords)
    if bands:
        dataset.descriptions = [band.description for band in bands]
        dataset.units = [band.unit for band in bands]
        dataset.scales = [band.scale for band in bands]
        dataset.offsets = [band.offset for band in bands]
        if bands[0].nodata is not None and not NoDataRule.of(info):
            dataset.nodata = bands[0].nodata


def geo_tags_for(info: MapInfo) -> tuple[TiffTag, ...]:
    """Return the GeoTIFF tags that state a raster's position, its tags and its bands' meanings.

    GDAL encodes them: it writes a GeoTIFF of one pixel in memory, whose tags are then read.
    """
    import rasterio
    from rasterio.io import DatasetWriter

    profile = {"driver": "GTiff", "width": 1, "height": 1, "count": len(info.bands) or 1}
    with offline(), rasterio.MemoryFile() as memory:
        with DatasetWriter(memory.name, "w", dtype="float64", **profile) as dataset:
            _set_georeferencing(dataset, info)
            _set_tags_and_bands(dataset, info)
        tree = read_tree(BytesIO(bytes(memory.getbuffer())))
    tags = read_tags(tree.chain[0], tree.order, Path()).geo_tags
    if not info.bands:
        return tags
    # State every band's colour interpretation, so that none depends on the result's TIFF tags.
    roles = "".join(
        f'  <Item name="COLORINTERP" sample="{index}" role="colorinterp">{band.role}</Item>\n'
        for index, band in enumerate(info.bands)
    )
    return _replace_gdal_items(tags, roles, 'role="colorinterp"')


def georeferencing_of(metadata: Metadata) -> Metadata:
    """Return the metadata for another TIFF on a photo's grid, such as its mask or its gain.

    Parameters
    ----------
    metadata : Metadata
        The photo's metadata.

    Returns
    -------
    Metadata
        Only the georeferencing and the record of the run. If GDAL has read the position, it is in
        GeoTIFF tags. Otherwise it is in copies of the photo's own tags and sidecars.
    """
    # Listing the photo's files as marks protects all of them. As `files`, they could be replaced by
    # an output with the photo's name.
    protected = (*metadata.marks, *metadata.files)
    position = Metadata(alpha=False, marks=protected, record=metadata.record)
    if metadata.map and metadata.map.is_georeferenced:
        info = metadata.map.position()
        return replace(position, map=info, geo_tags=geo_tags_for(info))
    geo_tags = tuple(tag for tag in metadata.geo_tags if tag[0] not in (GDAL_TAG, NODATA_TAG))
    sidecars = tuple(
        (kind, content)
        for kind, content in metadata.sidecars
        if kind.lower() in GEOREFERENCING_KINDS
    )
    return replace(position, geo_tags=geo_tags, sidecars=sidecars)
