"""Check every cell of the manual's table of what each format keeps.

Each row of the table has a function here. It makes a file with that row's part, and returns the
file with a check, ``check(path, tags)``, that tells whether a copy still has the part. ``tags`` is
what ExifTool finds in the copy. A format that keeps the part must also pass it on to a second copy.
"""

import re
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from outside import (
    PLACE,
    copy,
    decode,
    exiftool,
    gdal,
    jpeg_bytes,
    new_map,
    save_pages,
    save_png,
    tag,
    tool,
)
from PIL import Image, ImageCms
from scenes import save
from specimens import CREDIT, FIRMWARE, PIXELS, camera_exif, save_attached, save_with_gain_map, xmp

from napari_deshadow.io.images.metadata import FORMATS

SUFFIXES = {name: suffix for suffix, name in reversed(FORMATS.items())}
RAMP = np.broadcast_to(np.arange(64, dtype=np.uint8) * 3 + 60, (48, 64))
DEEP = np.random.default_rng(0).integers(0, 65536, PIXELS.shape, np.uint16)
ROWS = {}


def read_table():
    """Return the manual's "yes" or "no", by the part and then by the format."""
    text = (Path(__file__).parents[3] / "docs" / "formats.md").read_text("utf-8")
    lines = re.search(r"### What each format keeps.*?\n(\|.*?)\n\n", text, re.S)[1].splitlines()
    table = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    formats = table[0][1:]
    return {part: dict(zip(formats, cells, strict=True)) for part, *cells in table[2:]}


def row(part, words):
    """Register a row's function, with the words that a warning of the part's loss must have."""
    return lambda make: ROWS.setdefault(part, (make, words))


def has_pixels(pixels):
    return lambda path, tags: np.array_equal(decode(path), pixels)


def has_tags(**expected):
    """Return a check that ExifTool finds these values, in whatever group."""

    def check(path, tags):
        actual = {(name.split(":")[-1], str(value)) for name, value in tags.items()}
        return actual >= {(name, str(value)) for name, value in expected.items()}

    return check


def by_gdal(check):
    def opened(path, tags):
        if path.suffix not in (".tif", ".jp2", ".png", ".jpg"):  # the others have no driver here
            return False
        with gdal(path) as raster:
            return bool(check(raster))

    return opened


def by_tifffile(check):
    def opened(path, tags):
        if tags["File:FileType"] != "TIFF":
            return False
        with tifffile.TiffFile(path) as tiff:
            return bool(check(tiff))

    return opened


@row("Exact values", None)
def exact(folder):
    return save(folder / "in.png", PIXELS), has_pixels(PIXELS)


@row("Alpha", "alpha")
def alpha(folder):
    def check(path, tags):
        pixels = decode(path)
        return pixels.shape[2] == 4 and np.abs(pixels[..., 3] - RAMP.astype(int)).max() <= 2

    return save(folder / "in.png", np.dstack([PIXELS, RAMP])), check


@row("Premultiplied alpha", "alpha")
def premultiplied(folder):
    pixels = np.dstack([(PIXELS * (RAMP[..., None] / 255)).astype(np.uint8), RAMP])
    tifffile.imwrite(folder / "in.tif", pixels, extrasamples=["assocalpha"])

    def check(path, tags):
        signs = b"cdef\0\4" + struct.pack(">12H", 0, 0, 1, 1, 0, 2, 2, 0, 3, 3, 2, 0), b"prem"
        tagged = tags.get("IFD0:ExtraSamples") == 1 or any(
            sign in path.read_bytes() for sign in signs
        )
        colours = decode(path)[..., :3].astype(int)
        assert np.abs(colours - (pixels[..., :3] if tagged else PIXELS)).mean() < 2.5, path
        return tagged

    return folder / "in.tif", check


@row("More than three bands", "bands after")
def bands(folder):
    pixels = PIXELS[..., [0, 1, 2, 1, 0]]
    tifffile.imwrite(folder / "in.tif", pixels, photometric="minisblack", planarconfig="contig")
    return folder / "in.tif", has_pixels(pixels)


@row("10 or 12 bits", "8 bits")
def twelve_bits(folder):
    values = np.broadcast_to(np.arange(2000, 2064, dtype=np.uint16), (48, 64)).copy()
    (folder / "in.avif").write_bytes(imagecodecs.avif_encode(values, 100, bitspersample=12))

    def check(path, tags):
        pixels = np.atleast_3d(decode(path))[..., 0]
        pixels = pixels >> 4 if pixels.max() > 4095 else pixels
        return np.abs(pixels - values.astype(int)).mean() < 2  # a step of 8 bits is 16

    return folder / "in.avif", check


@row("16 bits", " bits")
def sixteen_bits(folder):
    return save_png(folder / "in.png", DEEP), has_pixels(DEEP)


@row("Floats", "float32 values")
def floats(folder):
    pixels = DEEP / np.float32(70000)
    tifffile.imwrite(folder / "in.tif", pixels)
    return folder / "in.tif", has_pixels(pixels)


@row("ICC profile", "ICC profile")
def profile(folder):
    icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()

    def check(path, tags):
        if path.suffix == ".jxl":  # ExifTool does not look into the codestream
            tool("djxl", path, f"{path}.png", f"--orig_icc_out={path}.icc")
            return Path(f"{path}.icc").read_bytes() == icc
        return tool("exiftool", "-b", "-ICC_Profile", path) == icc

    return save(folder / "in.png", PIXELS, icc_profile=icc), check


@row("cICP and nclx colour tags, such as PQ", "colour tags")
def pq(folder):
    def check(path, tags):
        if path.suffix == ".jxl":
            return b"Rec.2100 primaries, PQ transfer" in tool("jxlinfo", path)
        return has_tags(ColorPrimaries=9, TransferCharacteristics=16)(path, tags)

    return save_png(folder / "in.png", PIXELS, cICP=bytes([9, 16, 0, 1])), check


@row("gAMA and cHRM", "the gamma, the chromaticities")
def gamma(folder):
    points = struct.pack(">8I", 31270, 32900, 64000, 33000, 21000, 71000, 15000, 6000)
    source = save_png(folder / "in.png", PIXELS, gAMA=struct.pack(">I", 50000), cHRM=points)
    return source, has_tags(Gamma=2, GreenY=0.71)


@row("EXIF, with GPS and maker notes", "EXIF")
def exif(folder):
    (folder / "in.jpg").write_bytes(jpeg_bytes(PIXELS, (0xE1, camera_exif(">"))))
    return folder / "in.jpg", has_tags(
        Copyright=CREDIT, GPSLatitude=45.5, CanonFirmwareVersion=FIRMWARE
    )


@row("XMP", "XMP")
def drone(folder):
    return save(folder / "in.jpg", PIXELS, xmp=xmp()), has_tags(GimbalYawDegree="+12.0", RtkFlag=50)


@row("IPTC", "IPTC")
def iptc(folder):
    return tag(save(folder / "in.jpg", PIXELS), "-IPTC:City=Tromso"), has_tags(City="Tromso")


@row("Resolution", "resolution")
def resolution(folder):
    def check(path, tags):
        if path.suffix in (".heic", ".avif", ".jxl"):
            return any("Resolution" in name for name in tags)
        with Image.open(path) as picture:
            return np.allclose(picture.info.get("dpi", 0), (300, 600), atol=0.1)

    return save(folder / "in.png", PIXELS, dpi=(300, 600)), check


@row("World and .prj files", "world file")
def world(folder):
    text = "0.05\n0\n0\n-0.05\n500000.025\n4999999.975\n"
    projection = 'LOCAL_CS["site"]'
    (folder / "in.pgw").write_text(text)
    (folder / "in.prj").write_text(projection)

    def check(path, tags):
        if path.suffix in (".tif", ".jp2", ".png", ".jpg", ".bmp"):
            with gdal(path) as raster:
                assert raster.transform[:6] == pytest.approx(PLACE)
        world_file = path.with_suffix(path.suffix[:2] + path.suffix[-1] + "w")
        return (world_file.read_text(), path.with_suffix(".prj").read_text()) == (text, projection)

    return save(folder / "in.png", PIXELS), check


def is_placed(raster):
    return raster.crs and (raster.crs.to_epsg(), raster.transform[:6]) == (32633, PLACE)


@row("GeoTIFF tags and band descriptions", "GeoTIFF tags")
def geotiff(folder):
    with new_map(folder / "in.tif", PIXELS) as raster:
        raster.descriptions = names = ("red édge", "green", "blue")
    return folder / "in.tif", by_gdal(
        lambda raster: is_placed(raster) and raster.descriptions == names
    )


@row("No-data value", "no-data value")
def nodata(folder):
    with new_map(folder / "in.tif", PIXELS, nodata=7):
        return folder / "in.tif", by_gdal(lambda raster: raster.nodata == 7)


@row("Internal mask", "the mask")
def mask(folder):
    with new_map(folder / "in.tif", PIXELS) as raster:
        raster.write_mask(RAMP > 100)
    return folder / "in.tif", by_gdal(
        lambda raster: np.array_equal(raster.dataset_mask() > 0, RAMP > 100)
    )


@row("Tiles and overviews", "overviews")
def tiles(folder):
    with new_map(folder / "in.tif", PIXELS, tiled=True, blockxsize=32, blockysize=16) as raster:
        raster.build_overviews([2, 4])
    expected = (16, 32), [2, 4]
    return folder / "in.tif", by_gdal(
        lambda raster: (raster.block_shapes[0], raster.overviews(1)) == expected
    )


@row("GeoJP2 placement", "GeoJP2")
def geojp2(folder):
    with new_map(folder / "in.jp2", PIXELS, "JP2OpenJPEG"):
        return folder / "in.jp2", by_gdal(is_placed)


@row("Other pages", "other frames")
def pages(folder):
    source = save_pages(folder / "in.tif", PIXELS, RAMP.copy())
    return source, by_tifffile(lambda tiff: np.array_equal(tiff.asarray(key=1), RAMP))


@row("ImageJ calibration and channel names", "ImageJ calibration")
def imagej(folder):
    description = {"axes": "CYX", "unit": "um", "Labels": ["DAPI", "GFP", "RFP"]}
    stored = np.moveaxis(PIXELS, 2, 0)
    tifffile.imwrite(
        folder / "in.tif", stored, imagej=True, resolution=(4, 4), metadata=description
    )

    def check(tiff):
        imagej_tags = tiff.imagej_metadata
        calibration = imagej_tags["unit"], tiff.pages.first.resolution, tiff.series[0].axes
        return (calibration, imagej_tags["Labels"]) == (
            ("um", (4, 4), "CYX"),
            description["Labels"],
        )

    return folder / "in.tif", by_tifffile(check)


@row("OME calibration and channel names", "OME metadata")
def ome(folder):
    description = {
        "axes": "CYX",
        "PhysicalSizeX": 0.25,
        "Channel": {"Name": ["DAPI", "GFP", "RFP"]},
    }
    tifffile.imwrite(folder / "in.tif", np.moveaxis(PIXELS, 2, 0), ome=True, metadata=description)

    def check(tiff):
        named = all(text in tiff.ome_metadata for text in ('PhysicalSizeX="0.25"', 'Name="GFP"'))
        return named and np.array_equal(tiff.asarray(), np.moveaxis(PIXELS, 2, 0))

    return folder / "in.tif", by_tifffile(check)


@row("Other views of an MPO file", "other views")
def views(folder):
    other = jpeg_bytes(np.ascontiguousarray(PIXELS[::-1]))

    def check(path, tags):
        return tool("exiftool", "-b", "-MPImage2", path) == other

    return save_attached(folder / "in.mpo", other, kind=0x020002), check


@row("HDR gain map", "gain map")
def gain_map(folder):
    def check(path, tags):
        return any("hdrgm" in name or "MPImage" in name for name in tags)

    source = save_with_gain_map(folder / "in.jpg")
    assert check(source, exiftool(source))
    return source, check


def test_the_table_has_every_row_and_every_format():
    table = read_table()
    assert list(table) == list(ROWS)
    assert all(set(cells) == set(SUFFIXES) for cells in table.values())


@pytest.mark.parametrize("part", ROWS)
def test_the_table_is_true(part, tmp_path):
    pytest.importorskip("pillow_heif")
    make, words = ROWS[part]
    promised = read_table()[part]
    source, check = make(tmp_path)
    first = {name: tmp_path / f"one{suffix}" for name, suffix in SUFFIXES.items()}
    second = {name: tmp_path / f"two{suffix}" for name, suffix in SUFFIXES.items()}
    notes = {}
    for name in SUFFIXES:
        notes[name] = copy(source, first[name], frame=0)
        second_note = copy(first[name], second[name], frame=0)
        if promised[name] == "yes":
            notes[name] += second_note
    for copies in (first, second):
        tags = dict(zip(copies, exiftool(*copies.values()), strict=True))
        kept = {name: "yes" if check(path, tags[name]) else "no" for name, path in copies.items()}
        assert kept == promised
    for name, note in notes.items():
        if promised[name] == "no" and words:
            assert words in note and f"{first[name].name} lacks" in note and source.name in note
        else:
            assert note == "", name
