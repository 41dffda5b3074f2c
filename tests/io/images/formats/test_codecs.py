"""HEIC, AVIF, JPEG XL, JPEG 2000, PNG and camera RAW agree with other programs' codecs."""

import struct
import sys

import imagecodecs
import numpy as np
import pytest
from outside import copy, decode, exiftool, gdal, new_map, save_dng, save_png, tool
from PIL import Image, ImageCms, ImageOps
from scenes import ground, save
from specimens import CREDIT, PIXELS, camera_exif, xmp

from napari_deshadow import DeshadowError, read_photo, write_photo
from napari_deshadow.io.images.formats.items import Item, Property, read_items, write_items

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
CORNER = np.zeros((48, 64, 3), np.uint8)
CORNER[:16, :32] = 200


def is_close(one, other, error=2):
    return one.shape == other.shape and np.abs(one.astype(float) - other).mean() < error


@pytest.mark.parametrize(
    ("suffix", "kind"),
    [
        ("jfif", "JPEG"),
        ("JPE", "JPEG"),
        ("mpo", "JPEG"),
        ("hif", "HEIC"),
        ("avif", "AVIF"),
        ("jxl", "JXL"),
        ("jp2", "JP2"),
        ("j2k", "J2C"),
    ],
)
def test_each_ending_gives_its_format(tmp_path, suffix, kind):
    path = tmp_path / f"a.{suffix}"
    write_photo(path, PIXELS)
    unnamed = path.rename(tmp_path / "unnamed")
    assert exiftool(unnamed)["File:FileType"] == kind
    assert is_close(read_photo(unnamed).pixels, PIXELS)


@pytest.mark.parametrize("suffix", ["avif", "jxl", "jp2", "j2k", "dng"])
def test_size_is_refused_from_the_header(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    if suffix == "dng":
        save_dng(path, PIXELS)
    else:
        write_photo(path, PIXELS)
    assert read_photo(path, max_pixels=48 * 64).pixels.shape == PIXELS.shape
    with pytest.raises(DeshadowError, match="over the limit"):
        read_photo(path, max_pixels=48 * 64 - 1)


@pytest.mark.parametrize("suffix", ["jxl", "jp2", "j2k", "avif"])
@pytest.mark.parametrize("bands", [1, 2, 3, 4])
def test_grey_and_colour_with_and_without_alpha(tmp_path, suffix, bands):
    pixels = np.dstack(
        [PIXELS[..., : 3 if bands > 2 else 1], CORNER[..., : 1 - bands % 2]]
    ).squeeze()
    out = tmp_path / f"a.{suffix}"
    assert copy(save_png(tmp_path / "in.png", pixels), out) == ""
    photo = read_photo(out)
    assert is_close(photo.pixels, pixels, 2 if suffix == "avif" else 1e-9)
    assert photo.metadata.alpha in (bands % 2 == 0, None)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_avif_from_another_writer_is_turned_once(tmp_path, orientation):
    tags = Image.Exif()
    tags.update({274: orientation, 271: "Maker"})
    source = save(tmp_path / "in.avif", CORNER, exif=tags, icc_profile=ICC, xmp=xmp(), quality=90)
    assert copy(source, tmp_path / "out.avif") == ""
    with Image.open(source) as old, Image.open(tmp_path / "out.avif") as new:
        assert is_close(np.array(new), np.array(ImageOps.exif_transpose(old)))
        assert (new.getexif().get(274, 1), new.getexif()[271]) == (1, "Maker")
        assert (new.info["icc_profile"], new.info["xmp"]) == (ICC, xmp())


@pytest.mark.parametrize("suffix", ["heic", "avif"])
@pytest.mark.parametrize("depth", [10, 12])
def test_hdr_keeps_its_depth_and_its_colour_tags(tmp_path, suffix, depth):
    source = tmp_path / f"in.{suffix}"
    out = tmp_path / f"out.{suffix}"
    values = PIXELS.astype(np.uint16) << (depth - 8)
    if suffix == "avif":
        tags = {"primaries": 9, "transfer": 16, "matrix": 9}
        source.write_bytes(imagecodecs.avif_encode(values, 95, bitspersample=depth, **tags))
    else:
        tags = {"color_primaries": 9, "transfer_characteristics": 16, "matrix_coefficients": 9}
        heif = pytest.importorskip("pillow_heif")
        heif.from_bytes(f"RGB;{depth}", (64, 48), values.tobytes()).save(source, quality=95, **tags)
    assert is_close(read_photo(source).pixels / 256, PIXELS) and copy(source, out) == ""
    actual = exiftool(out)
    names = "ColorPrimaries", "TransferCharacteristics", "MatrixCoefficients", "ImagePixelDepth"
    assert [actual[f"QuickTime:{name}"] for name in names] == [9, 16, 9, f"{depth} {depth} {depth}"]
    pixels = decode(out) if suffix == "heic" else imagecodecs.avif_decode(out.read_bytes())
    assert is_close(pixels / 2 ** (depth - 8), PIXELS)


def test_a_heic_gain_map_is_named(tmp_path):
    heif = pytest.importorskip("pillow_heif")
    picture = heif.from_bytes("RGB", (64, 48), PIXELS.tobytes())
    picture.add_frombytes("L", (64, 48), PIXELS[..., 0].tobytes())
    source = tmp_path / "in.heic"
    picture.save(source)
    assert "frames after the first" in copy(source, tmp_path / "out.heic")
    items, primary = read_items(source.read_bytes())
    second = items[max(items)]
    kind = Property(b"auxC", bytes(4) + b"urn:com:apple:photo:2020:aux:hdrgainmap\0", True)
    items[max(items)] = Item(
        second.kind, second.data, b"", [*second.properties, kind], {b"auxl": [primary]}
    )
    source.write_bytes(write_items(b"heic\0\0\0\0mif1heic", items, primary))
    assert "the HDR gain map" in copy(source, tmp_path / "out.heic")


@pytest.mark.parametrize("suffix", ["png", "webp", "avif", "jxl"])
def test_an_animation_is_named(tmp_path, suffix):
    source = tmp_path / f"in.{suffix}"
    if suffix == "jxl":
        source.write_bytes(imagecodecs.jpegxl_encode(np.stack([PIXELS, CORNER])))
    else:
        save(source, PIXELS, save_all=True, append_images=[Image.fromarray(CORNER)])
    assert "frames after the first" in copy(source, tmp_path / f"out.{suffix}")
    assert is_close(read_photo(source).pixels[..., :3], PIXELS, 4)


def colour_space(path):
    lines = tool("jxlinfo", path).decode().splitlines()
    return [line for line in lines if line.startswith("Color")]


@pytest.mark.parametrize("distance", [0, 1])
@pytest.mark.parametrize(
    "space",
    [
        "RGB_D65_SRG_Rel_SRG",
        "RGB_D65_202_Rel_PeQ",
        "RGB_0.34;0.35_202_Per_g0.4547",
    ],
)
def test_jpeg_xl_from_the_reference_encoder_keeps_its_colour_space(tmp_path, space, distance):
    plain = tmp_path / "in.ppm"
    plain.write_bytes(b"P6 64 48 65535\n" + (PIXELS * np.uint16(250)).astype(">u2").tobytes())
    source = tmp_path / "in.jxl"
    out = tmp_path / "out.jxl"
    tool("cjxl", plain, source, "-d", distance, "-e", 3, "-x", f"color_space={space}")
    assert copy(source, out) == ""
    assert colour_space(out) == colour_space(source) != []
    tool("djxl", out, tmp_path / "out.ppm")
    data = (tmp_path / "out.ppm").read_bytes()
    assert b"65535" in data[:20]
    actual = np.frombuffer(data[-PIXELS.size * 2 :], ">u2").reshape(PIXELS.shape)
    assert is_close(actual / 250, PIXELS, 4 if distance else 1e-9)


def test_twelve_bits_in_jpeg_xl_stay_twelve(tmp_path):
    values = PIXELS * np.uint16(10)
    (tmp_path / "in.jxl").write_bytes(imagecodecs.jpegxl_encode(values, bitspersample=12))
    copy(tmp_path / "in.jxl", tmp_path / "out.jxl")
    assert b"12-bit RGB" in tool("jxlinfo", tmp_path / "out.jxl")
    np.testing.assert_array_equal(decode(tmp_path / "out.jxl"), values)


def test_sixteen_bits_in_jpeg_xl_are_not_called_linear(tmp_path):
    write_photo(tmp_path / "a.jxl", PIXELS * np.uint16(257))
    assert "sRGB transfer" in colour_space(tmp_path / "a.jxl")[0]


def test_jpeg_xl_made_from_a_jpeg_is_upright_and_keeps_its_profile(tmp_path):
    other = ICC.replace(b"s\0R\0G\0B", b"m\0i\0n\0e")
    plain = save(tmp_path / "in.jpg", CORNER, exif=camera_exif("<", 6), icc_profile=other)
    source = tmp_path / "in.jxl"
    tool("cjxl", plain, source, "--lossless_jpeg=1")
    out = tmp_path / "out.jpg"
    assert copy(source, out) == "" and tool("exiftool", "-b", "-ICC_Profile", out) == other
    assert is_close(decode(out), np.rot90(CORNER, -1))
    assert (exiftool(out)["IFD0:Orientation"], exiftool(out)["IFD0:Copyright"]) == (1, CREDIT)


@pytest.mark.parametrize(("dtype", "options"), [("u2", {"nbits": 12}), ("i2", {})])
def test_jpeg_2000_from_gdal_keeps_its_values_and_depth(tmp_path, dtype, options):
    pixels = PIXELS[..., [0, 1, 2, 0, 1]].astype(dtype) * 9 - (1700 if dtype == "i2" else 0)
    with new_map(
        tmp_path / "in.jp2", pixels, "JP2OpenJPEG", reversible=True, quality=100, **options
    ):
        pass
    assert copy(tmp_path / "in.jp2", tmp_path / "out.jp2") == ""
    np.testing.assert_array_equal(decode(tmp_path / "out.jp2"), pixels)
    with gdal(tmp_path / "in.jp2") as old, gdal(tmp_path / "out.jp2") as new:
        assert new.tags(1, ns="IMAGE_STRUCTURE").get("NBITS") == old.tags(
            1, ns="IMAGE_STRUCTURE"
        ).get("NBITS")


def test_a_profile_does_not_change_the_values_of_jpeg_2000(tmp_path):
    offset = ICC.index(b"para") + 12
    darker = ICC[:offset] + struct.pack(">I", 3 << 16) + ICC[offset + 4 :]
    copy(save(tmp_path / "in.png", PIXELS, icc_profile=darker), tmp_path / "a.jp2")
    np.testing.assert_array_equal(read_photo(tmp_path / "a.jp2").pixels, PIXELS)


@pytest.mark.parametrize("name", ["a.dng", "a.NEF", "a.tif"])
@pytest.mark.parametrize("orientation", [1, 3, 6, 8])
def test_raw_is_developed_at_the_sensors_size(tmp_path, name, orientation):
    pytest.importorskip("rawpy")
    scene = ground((96, 128))
    scene[:32, :64] //= 2
    source = save_dng(tmp_path / name, scene, orientation)
    out = tmp_path / "out.tif"
    assert copy(source, out) == ""
    turned = np.rot90(scene, {1: 0, 3: 2, 6: 3, 8: 1}[orientation])
    assert decode(out).dtype == np.uint16 and is_close(decode(out) / 257, turned, 3)
    tags = exiftool(out)
    assert (tags["IFD0:Make"], tags.get("IFD0:Orientation", 1)) == ("Maker", 1)
    assert tags["File:FileType"] == "TIFF"


def test_raw_says_what_it_needs(tmp_path, monkeypatch):
    source = save_dng(tmp_path / "a.dng", PIXELS)
    with pytest.raises(DeshadowError, match=r"only read.*\.tif"):
        write_photo(tmp_path / "b.dng", PIXELS)
    monkeypatch.setitem(sys.modules, "rawpy", None)
    with pytest.raises(DeshadowError, match=r"a\.dng is a camera RAW file.*pip install rawpy"):
        read_photo(source)


def unusual_profile():
    """Return a profile that JPEG XL has no name for, because its red has a curve of its own."""
    offset = ICC.index(b"rTRC") + 4
    curve = b"curv" + struct.pack(">4xI5H2x", 5, 0, 6000, 18000, 38000, 65535)
    body = ICC[4:offset] + struct.pack(">II", len(ICC), len(curve)) + ICC[offset + 8 :] + curve
    return struct.pack(">I", len(body) + 4) + body


@pytest.mark.parametrize("distance", [0, 1])
def test_jpeg_xl_keeps_its_profile_and_its_colours(tmp_path, distance):
    pixels = ground((48, 64))
    icc = unusual_profile()
    plain = save(tmp_path / "in.png", pixels, icc_profile=icc)
    source = tmp_path / "in.jxl"
    tool("cjxl", plain, source, "-d", distance, "-e", 3)
    out = tmp_path / "out.jxl"
    assert copy(source, out) == ""
    back = tmp_path / "back.png"
    tool("djxl", out, back, f"--orig_icc_out={tmp_path / 'back.icc'}")
    assert (tmp_path / "back.icc").read_bytes() == icc
    assert is_close(decode(back), pixels, 3 if distance else 1e-9)


def test_a_profile_that_does_not_fit_jpeg_xl_is_named(tmp_path):
    source = save(tmp_path / "in.png", PIXELS, icc_profile=ICC)
    assert "the ICC profile" in copy(source, tmp_path / "grey.jxl", lambda pixels: pixels[..., 0])


@pytest.mark.parametrize(
    ("pixels", "bits"),
    [(PIXELS.astype("u2") << 8, b"\x0c\x0c\x0c"), (PIXELS[..., 0].copy(), b"\5")],
)
def test_png_keeps_its_significant_bits(tmp_path, pixels, bits):
    assert copy(save_png(tmp_path / "in.png", pixels, sBIT=bits), tmp_path / "out.png") == ""
    assert str(exiftool(tmp_path / "out.png")["PNG:SignificantBits"]) == " ".join(map(str, bits))
    assert "the significant bits" in copy(tmp_path / "in.png", tmp_path / "out.tif")
