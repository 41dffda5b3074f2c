"""GeoTIFF tags for a raster that has none of its own, and items in GDAL's metadata tag."""

import re
from collections.abc import Mapping
from dataclasses import replace
from html import escape
from io import BytesIO
from pathlib import Path

from ..metadata import Metadata, TiffTag
from ..sidecars import GEOREFERENCING_KINDS
from ..tags.directories import ASCII, read_tree
from ..tiff.tags import GDAL_TAG, NODATA_TAG, read_tags
from .gdal import offline
from .info import MapInfo
from .nodata import NoDataRule

GDAL_METADATA_END = "</GDALMetadata>"


def _replace_gdal_items(tags: tuple[TiffTag, ...], items: str, without: str) -> tuple[TiffTag, ...]:
    """Add items to GDAL's metadata tag, in place of those whose attributes match a pattern."""
    text = next((value for code, *_, value in tags if code == GDAL_TAG), "")
    text = text if GDAL_METADATA_END in text else f"<GDALMetadata>\n{GDAL_METADATA_END}"
    text = re.sub(rf"[ \t]*<Item [^>]*{without}[^>]*>[^<]*</Item>\n?", "", text)
    text = text.replace(GDAL_METADATA_END, items + GDAL_METADATA_END)
    others = (tag for tag in tags if tag[0] != GDAL_TAG)
    return (*others, (GDAL_TAG, ASCII, len(text) + 1, text))


def with_domain(
    tags: tuple[TiffTag, ...], domain: str, items: Mapping[str, str]
) -> tuple[TiffTag, ...]:
    """Return GeoTIFF tags in which one domain of GDAL's metadata holds just these items."""
    lines = (
        # GDAL escapes each value once more than XML asks for.
        f'  <Item name="{key}" domain="{domain}">{escape(escape(text, False), False)}</Item>\n'
        for key, text in items.items()
    )
    return _replace_gdal_items(tags, "".join(lines), f'domain="{domain}"')


def geo_tags_for(info: MapInfo) -> tuple[TiffTag, ...]:
    """Return the tags that GDAL writes for such a raster, by having it write one of one pixel."""
    import rasterio
    from rasterio.control import GroundControlPoint
    from rasterio.io import DatasetWriter

    bands = info.bands
    profile = {"driver": "GTiff", "width": 1, "height": 1, "count": len(bands) or 1}
    with offline(), rasterio.MemoryFile() as memory:
        with DatasetWriter(memory.name, "w", dtype="float64", **profile) as raster:
            if info.crs:
                raster.crs = rasterio.CRS.from_wkt(info.crs)
            if info.transform:
                raster.transform = rasterio.Affine.from_gdal(*info.transform)
            elif info.gcps:  # a GeoTIFF holds one or the other
                points = [
                    GroundControlPoint(it.row, it.column, it.x, it.y, it.z) for it in info.gcps
                ]
                crs = rasterio.CRS.from_wkt(info.gcp_crs) if info.gcp_crs else rasterio.CRS()
                raster.gcps = points, crs
            for number, tags in enumerate([info.tags, *(band.tags for band in bands)]):
                for domain, items in tags.items():
                    own = {key: it for key, it in items.items() if key not in ("bidx", "ns")}
                    raster.update_tags(number, ns=domain or None, **own)
            if bands:
                raster.descriptions = [band.description for band in bands]
                raster.units = [band.unit for band in bands]
                raster.scales = [band.scale for band in bands]
                raster.offsets = [band.offset for band in bands]
                if bands[0].nodata is not None and not NoDataRule.of(info):
                    raster.nodata = bands[0].nodata
        tree = read_tree(BytesIO(bytes(memory.getbuffer())))
    found = read_tags(tree.chain[0], tree.order, Path()).geo_tags
    roles = "".join(
        f'  <Item name="COLORINTERP" sample="{at}" role="colorinterp">{band.role}</Item>\n'
        for at, band in enumerate(bands)
    )
    return _replace_gdal_items(found, roles, 'role="colorinterp"') if roles else found


def position_of(metadata: Metadata) -> Metadata:
    """Return the metadata for a TIFF of other values on a photo's grid.

    The position is in its own tags if GDAL has read it, and else stored as the photo's is.
    """
    # No file of the photo is taken over, whatever the name.
    placed = Metadata(alpha=False, marks=(*metadata.marks, *metadata.files), record=metadata.record)
    if metadata.map and metadata.map.is_placed:
        info = metadata.map.position()
        return replace(placed, map=info, geo_tags=geo_tags_for(info))
    return replace(
        placed,
        geo_tags=tuple(tag for tag in metadata.geo_tags if tag[0] not in (GDAL_TAG, NODATA_TAG)),
        sidecars=tuple(it for it in metadata.sidecars if it[0].lower() in GEOREFERENCING_KINDS),
    )
