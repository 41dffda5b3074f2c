"""EXIF, XMP and IPTC keep their bytes, lose their previews, and survive damage."""

import base64
import struct
from dataclasses import replace
from io import BytesIO
from itertools import pairwise

import numpy as np
import pytest
import tifffile
from hypothesis import example, given
from hypothesis import strategies as st
from outside import copy, exiftool, jpeg_bytes, png_chunks, save_png, tag, tool
from PIL import Image
from scenes import save
from specimens import (
    CREDIT,
    FIRMWARE,
    PIXELS,
    PREVIEW,
    PREVIEW_DATA,
    camera_exif,
    save_attached,
    xmp,
)

from napari_deshadow import DeshadowWarning, read_photo, write_photo
from napari_deshadow.io.images.tags.directories import (
    EXIF_IFD,
    FIELD_DTYPES,
    Directory,
    Tag,
    Tree,
    read_tree,
    write_tree,
)
from napari_deshadow.io.images.tags.exif import clean_exif

XMP = b"http://ns.adobe.com/xap/1.0/\0"


@pytest.fixture
def jpeg(tmp_path):
    def make(*segments):
        (tmp_path / "in.jpg").write_bytes(jpeg_bytes(PIXELS, *segments))
        return tmp_path / "in.jpg"

    return make


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "heic", "avif", "jxl", "jp2"])
@pytest.mark.parametrize("order", "<>")
def test_exif_and_xmp_keep_every_byte(jpeg, tmp_path, suffix, order):
    source = jpeg((0xE1, camera_exif(order)), (0xE1, XMP + xmp()))
    out = tmp_path / f"out.{suffix}"
    assert copy(source, out) == ""
    assert camera_exif(order)[6:] in out.read_bytes() and xmp() in out.read_bytes()


@pytest.mark.parametrize("order", "<>")
def test_a_turn_patches_only_the_orientation_and_the_sides(jpeg, tmp_path, order):
    source = jpeg((0xE1, camera_exif(order, 6)), (0xE1, XMP + xmp('tiff:Orientation="6"')))
    out = tmp_path / "out.jpg"
    copy(source, out)
    tags = exiftool(out)
    assert (tags["IFD0:Orientation"], tags["XMP-tiff:Orientation"]) == (1, 1)
    assert (tags["ExifIFD:ExifImageWidth"], tags["ExifIFD:ExifImageHeight"]) == (48, 64)
    with Image.open(out) as picture:
        pairs = zip(picture.info["exif"], camera_exif(order, 6), strict=True)
    assert sum(new != old for new, old in pairs) == 3


@pytest.mark.parametrize("order", "<>")
def test_a_maker_note_stays_readable_through_tiff_and_back(jpeg, tmp_path, order):
    paths = [
        jpeg((0xE1, camera_exif(order))),
        *(tmp_path / name for name in ("a.tif", "b.tif", "c.jpg")),
    ]
    for source, target in pairwise(paths):
        assert copy(source, target) == ""
    for tags in exiftool(*paths):
        assert (tags["Canon:CanonFirmwareVersion"], tags["IFD0:Copyright"]) == (FIRMWARE, CREDIT)
    with tifffile.TiffFile(paths[2]) as tiff:
        assert struct.pack(order + "HH", 37380, 10) in paths[2].read_bytes()  # still signed
        np.testing.assert_array_equal(tiff.asarray(), read_photo(paths[0]).pixels)


@pytest.mark.parametrize("suffix", ["jpg", "tif", "png"])
def test_no_preview_is_left(tmp_path, suffix):
    text = base64.b64encode(PREVIEW).decode()
    thumbnails = (
        '<xmp:Thumbnails><rdf:Alt><rdf:li rdf:parseType="Resource">'
        f"<xmpGImg:image>{text}</xmpGImg:image></rdf:li></rdf:Alt></xmp:Thumbnails>"
    )
    small = bytes(28) + PREVIEW + bytes(len(PREVIEW) % 2)
    resources = b"8BIM\x04\x0c\0\0" + struct.pack(">I", len(small)) + small
    resources += b"8BIM\x04\x0b\0\0\0\0\0\x0bexample.org\0"
    segments = [
        (0xE0, b"JFXX\0\x10" + PREVIEW),
        (0xE1, camera_exif(previews=True)),
        (0xE1, XMP + xmp(f'xmp:Rating="4" GImage:Data="{text}"', thumbnails)),
        (0xED, b"Photoshop 3.0\0" + resources),
    ]
    source = save_attached(tmp_path / "in.jpg", PREVIEW, 0x010001, segments=segments)
    assert source.read_bytes().count(PREVIEW_DATA) == 5
    out = tmp_path / f"out.{suffix}"
    assert copy(source, out) == ""
    assert PREVIEW_DATA not in out.read_bytes() and text[:200].encode() not in out.read_bytes()
    assert tool("exiftool", "-b", "-preview:all", source) and not tool(
        "exiftool", "-b", "-preview:all", out
    )
    tags = exiftool(out)
    assert (tags["XMP-xmp:Rating"], tags["Photoshop:URL"]) == (4, "example.org")
    assert tags["Canon:CanonFirmwareVersion"] == FIRMWARE


def test_a_tiffs_own_tags_lose_their_previews(jpeg, tmp_path):
    source = tmp_path / "in.tif"
    copy(jpeg(), source)
    tree = read_tree(BytesIO(source.read_bytes()))
    group = Directory({37500: Tag(7, b"Nikon\0\2" + PREVIEW)})
    page = replace(tree.chain[0], children={EXIF_IFD: (group,)})
    page = replace(page, tags=page.tags | {37724: Tag(7, PREVIEW)})
    data = source.read_bytes()
    page = replace(page, segments=[data[offset : offset + size] for offset, size in page.extents()])
    with source.open("wb") as file:
        write_tree(file, Tree([page]))
    out = tmp_path / "out.tif"
    assert "Photoshop's layers" in copy(source, out)
    assert b"Nikon" in out.read_bytes() and PREVIEW_DATA not in out.read_bytes()


def test_a_makers_segments_stay_unless_they_hold_the_picture(jpeg, tmp_path):
    readings = np.random.default_rng(0).bytes(3000) + b"\xff\xd8\xff\xe3" + bytes(range(256)) * 9
    source = jpeg((0xE3, readings), (0xE5, b"FLIR" + PREVIEW), (0xFE, "é".encode()))
    out = tmp_path / "out.jpg"
    note = copy(source, out)
    assert "APP5 data, which holds a copy" in note and "APP3" not in note
    assert readings in out.read_bytes() and PREVIEW_DATA not in out.read_bytes()
    assert exiftool(out)["File:Comment"] == "é"
    assert "APP3 data, the comment" in copy(source, tmp_path / "out.png")


@pytest.mark.parametrize(("kind", "words"), [(0x040000, "unedited copy"), (0x050000, "gain map")])
def test_an_attached_picture_that_is_no_view_is_named(tmp_path, kind, words):
    assert words in copy(save_attached(tmp_path / "in.jpg", PREVIEW, kind), tmp_path / "out.jpg")
    assert PREVIEW_DATA not in (tmp_path / "out.jpg").read_bytes()


def test_a_video_after_the_picture_is_named(jpeg, tmp_path):
    source = jpeg()
    source.write_bytes(source.read_bytes() + b"\0\0\0\x18ftypmp42" + bytes(range(99)))
    assert "motion photo's video" in copy(source, tmp_path / "out.jpg")


def test_large_xmp_is_split_over_segments_and_joined_again(tmp_path):
    packet = xmp(f'xmp:Label="{"x" * 150_000}"')
    source = save_png(tmp_path / "in.png", PIXELS, iTXt=b"XML:com.adobe.xmp" + bytes(5) + packet)
    assert copy(source, tmp_path / "a.jpg") + copy(tmp_path / "a.jpg", tmp_path / "b.jpg") == ""
    assert exiftool(tmp_path / "b.jpg")["XMP-xmp:Label"] == "x" * 150_000


def test_exif_too_large_for_jpeg_loses_only_its_maker_note(tmp_path):
    source = save_png(tmp_path / "in.png", PIXELS, eXIf=camera_exif()[6:] + bytes(70_000))
    assert "the maker note" in copy(source, tmp_path / "out.jpg")
    assert exiftool(tmp_path / "out.jpg")["IFD0:Copyright"] == CREDIT


def test_png_keeps_its_chunks(tmp_path):
    chunks = {"gAMA": struct.pack(">I", 45455), "cICP": bytes([12, 13, 0, 0]), "sRGB": b"\1"}
    chunks |= {"tEXt": b"Author\0Ren\xe9", "sCAL": b"\x010.5\x000.5", "prVt": b"mine"}
    chunks |= {"cLLI": bytes(range(8)), "pHYs": struct.pack(">IIB", 2, 1, 0)}
    assert copy(save_png(tmp_path / "in.png", PIXELS, **chunks), tmp_path / "out.png") == ""
    assert png_chunks(tmp_path / "out.png").items() >= chunks.items()


def test_iptc_that_exiftool_put_in_a_png_or_a_tiff(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", PIXELS, byteorder=">")
    for source in (save(tmp_path / "in.png", PIXELS), tmp_path / "in.tif"):
        copy(tag(source, "-IPTC:City=Tromso"), tmp_path / "out.jpg")
        assert exiftool(tmp_path / "out.jpg")["IPTC:City"] == "Tromso"


def test_what_a_program_takes_out_of_the_metadata_stays_out(jpeg, tmp_path):
    copy(jpeg((0xE1, camera_exif()), (0xE1, XMP + xmp())), tmp_path / "a.tif")
    photo = read_photo(tmp_path / "a.tif")
    write_photo(tmp_path / "b.tif", photo.pixels, replace(photo.metadata, exif=None, xmp=None))
    assert not any(
        name.startswith(("GPS", "XMP", "Canon")) for name in exiftool(tmp_path / "b.tif")
    )


def test_damaged_exif_is_named_with_its_file(jpeg):
    with pytest.warns(DeshadowWarning, match="EXIF data of .*in.jpg is damaged"):
        assert read_photo(jpeg((0xE1, b"Exif\0\0II*\0\xff\xff\0\0"))).metadata.exif is None


@given(st.dictionaries(st.integers(0, 560), st.integers(0, 255), max_size=12))
@example({373: 0})  # a thumbnail longer than its tag says
@example({459: 2, 366: 6})  # a negative length
@example({48: 6, 311: 1, 196: 1, 159: 2})  # a negative offset
def test_any_damage_to_exif_is_refused_or_moves_nothing(changes):
    data = bytearray(camera_exif(orientation=6, previews=True))
    for offset, value in changes.items():
        data[6 + offset] = value
    try:
        orientation, clean = clean_exif(bytes(data))
    except EOFError:
        return
    assert orientation in range(1, 9) and len(clean) <= len(data) and PREVIEW_DATA not in clean


VALUES = st.builds(
    Tag,
    st.sampled_from(sorted(FIELD_DTYPES)),
    st.sampled_from([0, 8, 24]).flatmap(lambda n: st.binary(min_size=n, max_size=n)),
)
TAGS = st.dictionaries(st.integers(1000, 30_000), VALUES, max_size=6)


@given(
    st.lists(st.tuples(TAGS, TAGS), min_size=1, max_size=3), st.sampled_from("<>"), st.booleans()
)
def test_directories_come_back_as_they_were_written(pages, order, big):
    chain = [
        Directory(page_tags, {EXIF_IFD: (Directory(exif_tags),)}) for page_tags, exif_tags in pages
    ]
    buffer = BytesIO()
    write_tree(buffer, Tree(chain, order, big))
    tree = read_tree(buffer)
    assert [(page.tags, page.children[EXIF_IFD][0].tags) for page in tree.chain] == pages
    assert (tree.order, tree.big, tree.damaged) == (order, big, ())
