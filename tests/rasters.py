"""A shaded map in each of the forms that GDAL knows, and GDAL's view of a file.

Each maker in `FORMS` writes its files into a folder, and returns the one to open.
"""

import numpy as np
import pytest
from outside import gdal, new_map
from scenes import cast, ground, save

SHAPE = (96, 128)
MASK = np.zeros(SHAPE, bool)
MASK[28:68, 44:92] = True
TRUTH = ground(SHAPE)
IMAGE = cast(TRUTH, MASK, softness=1)
HOLE = np.zeros(SHAPE, bool)
HOLE[44:52, 60:70] = HOLE[:, :10] = True
UMBRA = np.zeros(SHAPE, bool)
UMBRA[34:42, 52:84] = True
TILED = {"tiled": True, "blockxsize": 64, "blockysize": 64}
FIVE = IMAGE[..., [0, 1, 2, 0, 1]] * np.uint16(40)
FORMS = {}


def form(make):
    FORMS[make.__name__] = make
    return make


def holed(pixels, value):
    return np.where(HOLE[..., None], np.array(value, pixels.dtype), pixels)


def write(path, pixels, driver="GTiff", **options):
    with new_map(path, pixels, driver, **(TILED if driver == "GTiff" else {}) | options):
        return path


def unplaced(path, pixels=IMAGE, **options):
    """A tiled TIFF with no position, still open."""
    shape = {"height": SHAPE[0], "width": SHAPE[1], "count": pixels.shape[2]}
    with gdal(path, "w", driver="GTiff", dtype=pixels.dtype, **shape, **TILED, **options) as raster:
        raster.write(np.moveaxis(pixels, 2, 0))
    return path


def auxiliary(path, *bands, more=""):
    parts = (f'<PAMRasterBand band="{n}">{it}</PAMRasterBand>' for n, it in enumerate(bands, 1))
    path.with_name(f"{path.name}.aux.xml").write_text(
        f"<PAMDataset>{more}{''.join(parts)}</PAMDataset>"
    )
    return path


def rpcs():
    terms = np.eye(20).tolist()
    return pytest.importorskip("rasterio.rpc").RPC(
        height_off=100, height_scale=500, lat_off=40, lat_scale=0.01, long_off=15, long_scale=0.01,
        line_off=48, line_scale=48, samp_off=64, samp_scale=64, line_num_coeff=terms[2],
        line_den_coeff=terms[0], samp_num_coeff=terms[1], samp_den_coeff=terms[0], err_bias=1,
        err_rand=2,
    )  # fmt: skip


def control_points():
    point = pytest.importorskip("rasterio.control").GroundControlPoint
    return [point(r, c, 500 + c / 3, 900 - r / 3, 5) for r in (0, 96) for c in (0, 128)]


def mosaic(folder, pixels, band="", more="", kind="Byte"):
    """A VRT of two tiles in a folder of their own."""
    (folder / "tiles").mkdir(exist_ok=True)
    for left in (0, 64):
        write(folder / f"tiles/{left}.tif", pixels[:, left : left + 64])
    bands = ""
    for number in range(1, np.atleast_3d(pixels).shape[2] + 1):
        sources = "".join(
            f'<SimpleSource><SourceFilename relativeToVRT="1">tiles/{left}.tif</SourceFilename>'
            f'<SourceBand>{number}</SourceBand><SrcRect xOff="0" yOff="0" xSize="64" ySize="96"/>'
            f'<DstRect xOff="{left}" yOff="0" xSize="64" ySize="96"/></SimpleSource>'
            for left in (0, 64)
        )
        own = band.format(number=number)
        bands += f'<VRTRasterBand dataType="{kind}" band="{number}">{own}{sources}</VRTRasterBand>'
    place = "<SRS>EPSG:32633</SRS><GeoTransform>500000,0.05,0,5000000,0,-0.05</GeoTransform>"
    text = f'<VRTDataset rasterXSize="128" rasterYSize="96">{place}{bands}{more}</VRTDataset>'
    (folder / "in.vrt").write_text(text)
    return folder / "in.vrt"


@form
def lerc_nan(folder):
    return write(
        folder / "in.tif", holed(IMAGE / np.float32(255), np.nan), compress="lerc", nodata=np.nan
    )


@form
def lerc_nan_in_one_band(folder):
    pixels = IMAGE / np.float32(255)
    pixels[HOLE, 1] = np.nan
    return write(folder / "in.tif", pixels, compress="lerc_zstd", nodata=np.nan)


@form
def lerc_nan_in_strips_and_planes(folder):
    options = {"tiled": False, "blockysize": 20, "interleave": "band", "nodata": np.nan}
    return write(folder / "in.tif", holed(IMAGE / 255, np.nan), compress="lerc_deflate", **options)


@form
def lerc_alpha(folder):
    pixels = holed(np.dstack([IMAGE, np.full(SHAPE, 255, np.uint8)]), 0)
    return write(folder / "in.tif", pixels, compress="lerc")


@form
def palette(folder):
    with new_map(
        folder / "in.tif", holed(IMAGE[..., :1], 1), nodata=1, photometric="palette", **TILED
    ) as raster:
        raster.write_colormap(1, {index: (index, index, index // 2) for index in range(256)})
        raster.build_overviews([2])
    return folder / "in.tif"


@form
def palette_hidden_by_a_sidecar(folder):
    with new_map(folder / "in.tif", holed(IMAGE[..., :1], 1), photometric="palette") as raster:
        raster.write_colormap(1, {index: (index,) * 3 for index in range(256)})
    return auxiliary(folder / "in.tif", "<NoDataValue>1</NoDataValue>")


@form
def no_data_in_a_sidecar(folder):
    path = write(folder / "in.tif", holed(IMAGE, 7))
    return auxiliary(path, *["<NoDataValue>7</NoDataValue>"] * 3)


@form
def no_data_for_each_band(folder):
    values = 205, 185, 3  # relit values would meet the first two
    path = write(folder / "in.tif", holed(IMAGE, values))
    return auxiliary(path, *(f"<NoDataValue>{value}</NoDataValue>" for value in values))


@form
def no_data_for_all_bands_together(folder):
    with new_map(folder / "in.tif", holed(IMAGE, (205, 185, 160)), **TILED) as raster:
        raster.update_tags(NODATA_VALUES="205 185 160")
    return folder / "in.tif"


@form
def no_data_beside_a_png(folder):
    path = write(folder / "in.png", holed(IMAGE, 7), "PNG")
    return auxiliary(path, *["<NoDataValue>7</NoDataValue>"] * 3, more="<SRS>EPSG:32633</SRS>")


@form
def mask_after_a_jpeg(folder):
    with new_map(plain := folder / "plain.tif", IMAGE) as raster:
        raster.write_mask(~HOLE)
    pytest.importorskip("rasterio.shutil").copy(plain, folder / "in.jpg", driver="JPEG", quality=98)
    return folder / "in.jpg"


def with_alpha_at(folder, place):
    pixels = np.insert(FIVE, place, ~HOLE * np.uint16(65535), axis=2)
    roles = ["<ColorInterp>Alpha</ColorInterp>" * (index == place) for index in range(6)]
    return auxiliary(write(folder / "in.tif", pixels), *roles)


@form
def alpha_by_metadata(folder):
    return with_alpha_at(folder, 5)


@form
def alpha_between_bands(folder):
    return with_alpha_at(folder, 2)


@form
def scales_and_offsets(folder):
    scales, offsets = (2.75e-5, 1e-4, 5e-5), (-0.2, -0.1, -1)
    pixels = np.rint((IMAGE / 1000 - offsets) / scales).astype(np.uint16)
    with new_map(folder / "in.tif", holed(pixels, 0), nodata=0, **TILED) as raster:
        raster.scales, raster.offsets = scales, offsets
    return folder / "in.tif"


@form
def described_bands(folder):
    """Only their descriptions and units tell that the last two are not light."""
    with new_map(folder / "in.tif", FIVE, **TILED) as raster:
        raster.descriptions = "Red", "Green", "Blue", "ST_B10", None
        raster.units = None, None, None, None, "m"
    return folder / "in.tif"


@form
def thermal(folder):
    heat = np.where(MASK, 29_200, 29_500).astype(np.float32)
    return write(folder / "in.tif", np.dstack([FIVE / np.float32(40_000), heat]))


@form
def cog_with_tags(folder):
    with new_map(plain := folder / "plain.tif", IMAGE) as raster:
        raster.update_tags(1, wavelength="475")
        raster.update_tags(ns="FLIGHT", pilot="A & <B>")
    options = {"driver": "COG", "blocksize": 64, "copy_src_mdd": "YES"}
    pytest.importorskip("rasterio.shutil").copy(plain, folder / "in.tif", **options)
    return folder / "in.tif"


@form
def eleven_bits(folder):
    return write(folder / "in.tif", IMAGE * np.uint16(9), nbits=11, compress="lzw")


@form
def seven_bits_in_strips(folder):
    return write(folder / "in.tif", IMAGE[..., :1] // 2, nbits=7, tiled=False, blockysize=20)


@form
def rpcs_in_text(folder):
    return unplaced(folder / "in.tif", rpcs=rpcs(), rpctxt="YES", profile="BASELINE")


@form
def rpcs_with_imd_and_xmp(folder):
    path = unplaced(folder / "in.tif", rpcs=rpcs(), rpb="YES", profile="BASELINE")
    (folder / "in.IMD").write_text('version = "AA";\nsatId = "WV02";\nEND;\n')
    (folder / "in.xmp").write_text("<x:xmpmeta/>")
    return path


@form
def metadata_under_another_name(folder):
    (folder / "LC08_MTL.txt").write_text(
        'GROUP = L1_METADATA_FILE\n SPACECRAFT_ID = "L8"\nEND_GROUP = L1_METADATA_FILE\nEND\n'
    )
    return write(folder / "LC08_B4.tif", IMAGE)


@form
def ground_control_points(folder):
    return unplaced(folder / "in.tif", gcps=control_points(), crs="EPSG:32633")


@form
def mapinfo_table(folder):
    points = ",\n".join(f'({it.x},{it.y}) ({it.col},{it.row}) Label "p"' for it in control_points())
    (folder / "in.tab").write_text(
        f'!table\n!version 300\n\nDefinition Table\n File "in.tif"\n Type "RASTER"\n{points}\n'
        ' CoordSys Earth Projection 8, 104, "m", 15, 0, 0.9996, 500000, 0\n'
    )
    return unplaced(folder / "in.tif")


@form
def vrt(folder):
    band = (
        "<NoDataValue>7</NoDataValue><Description>B{number}</Description><Scale>0.5</Scale>"
        '<Offset>-1</Offset><UnitType>W</UnitType><Metadata><MDI key="n">{number}</MDI></Metadata>'
    )
    more = '<Metadata><MDI key="SITE">north</MDI><MDI key="AREA_OR_POINT">Point</MDI></Metadata>'
    return mosaic(folder, holed(IMAGE, 7), band, more)


@form
def vrt_with_no_data_for_each_band_and_nbits(folder):
    band = "<NoDataValue>{number}</NoDataValue>"
    band += '<Metadata domain="IMAGE_STRUCTURE"><MDI key="NBITS">12</MDI></Metadata>'
    return mosaic(folder, holed(IMAGE * np.uint16(16), (1, 2, 3)), band, kind="UInt16")


@form
def vrt_with_a_mask(folder):
    write(folder / "valid.tif", ~HOLE * np.uint8(255))
    source = '<SourceFilename relativeToVRT="1">valid.tif</SourceFilename>'
    band = f'<VRTRasterBand dataType="Byte"><SimpleSource>{source}</SimpleSource></VRTRasterBand>'
    return mosaic(folder, IMAGE, more=f"<MaskBand>{band}</MaskBand>")


@form
def warped_vrt_with_alpha(folder):
    warp = pytest.importorskip("rasterio.vrt").WarpedVRT
    with (
        gdal(write(folder / "plain.tif", holed(IMAGE, 0), nodata=0)) as plain,
        warp(plain, add_alpha=True, nodata=None) as warped,
    ):
        pytest.importorskip("rasterio.shutil").copy(warped, folder / "in.vrt", driver="VRT")
    return folder / "in.vrt"


@form
def envi(folder):
    return write(folder / "in.dat", holed(IMAGE.astype(np.int16), -9999), "ENVI", nodata=-9999)


@form
def erdas(folder):
    return write(folder / "in.img", IMAGE, "HFA")


def save_mask(folder):
    return save(folder / "mask.png", MASK)


def position(raster):
    points, crs = raster.gcps
    return {
        "crs": raster.crs and (raster.crs.to_epsg() or raster.crs),
        "transform": raster.transform[:6],
        "gcps": ([(it.row, it.col, it.x, it.y, it.z) for it in points], crs and crs.to_epsg()),
        "rpcs": raster.rpcs and raster.rpcs.to_dict(),
    }


def meaning(raster):
    """All that GDAL says of the bands and in tags, but what a GeoTIFF says by default."""
    domains = {"", "FLIGHT", "IMD", "IMAGERY"}
    tags = {
        (band, domain, key): text
        for band in (0, *raster.indexes)
        for domain in domains
        for key, text in raster.tags(band, ns=domain or None).items()
        if (key, text) != ("AREA_OR_POINT", "Area")
    }
    names = ("dtypes", "colorinterp", "descriptions", "units", "scales", "offsets")
    return {name: getattr(raster, name) for name in names} | {
        "nodata": str(raster.nodatavals),
        "bits": raster.tags(1, ns="IMAGE_STRUCTURE").get("NBITS"),
        "tags": tags,
    }


def physical(raster):
    """(H, W, C): the values after their scales and offsets."""
    return np.moveaxis(raster.read(), 0, 2) * np.array(raster.scales) + raster.offsets


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
