"""TIFFs with several pages: frames, stacks, pyramids and slides."""

import pickle

import numpy as np
import pytest
import tifffile
from outside import copy, exiftool, save_pages
from PIL import Image, ImageOps, ImageSequence
from scenes import ground
from specimens import PIXELS

from napari_deshadow import DeshadowError, DeshadowWarning, read_photo, write_photo
from napari_deshadow.io.images.metadata import PhotoFile
from napari_deshadow.io.images.reading import count_frames, read_frames
from napari_deshadow.io.images.stacks import open_stack, write_stack
from napari_deshadow.io.images.writing import write_frames

STACK = np.random.default_rng(0).integers(0, 4096, (2, 3, 4, 33, 47), np.uint16)


def halve(pixels):
    return pixels // 2


def pages_of(path, mode=None):
    with Image.open(path) as picture:
        return [
            np.array(page.convert(mode or page.mode)) for page in ImageSequence.Iterator(picture)
        ]


@pytest.fixture
def paths(tmp_path):
    return tmp_path / "in.tif", tmp_path / "out.tif"


@pytest.mark.parametrize("frame", range(4))
def test_one_page_changes_and_the_others_stay(paths, frame):
    pages = [PIXELS, PIXELS[::2, ::2].copy(), PIXELS[..., 0].copy(), PIXELS[::-1].copy()]
    assert count_frames(save_pages(paths[0], *pages, compression="tiff_lzw")) == 4
    assert copy(*paths, halve, frame=frame) == ""
    pages[frame] = halve(pages[frame])
    for found, wanted in zip(pages_of(paths[1]), pages, strict=True):
        np.testing.assert_array_equal(found, wanted)
    assert exiftool(paths[1])["ExifTool:Validate"].startswith("0 ")  # no errors


def test_frames_are_named_and_refused_clearly(paths):
    save_pages(paths[0], PIXELS, PIXELS)
    with pytest.warns(DeshadowWarning, match="in.tif has 2 frames, of which frame 0"):
        read_photo(paths[0])
    for frame in (2, -1):
        with pytest.raises(DeshadowError, match=f"no frame {frame}. Its frames are 0 to 1"):
            read_photo(paths[0], frame=frame)
    with pytest.raises(DeshadowError, match="several frames need a TIFF"):
        write_frames(paths[1].with_suffix(".png"), read_frames(paths[0], [0, 1]))
    with pytest.raises(DeshadowError, match="one call"):
        write_frames(paths[1], [read_photo(paths[0], frame=n) for n in (0, 1)])
    with pytest.raises(DeshadowError, match="over the limit"):
        read_photo(paths[0], frame=0, max_pixels=48 * 64)


def test_the_other_pages_do_not_depend_on_the_file(paths):
    photo = read_photo(save_pages(paths[0], PIXELS, halve(PIXELS)), frame=0)
    paths[0].unlink()
    write_photo(paths[1], photo.pixels, pickle.loads(pickle.dumps(photo.metadata)))
    np.testing.assert_array_equal(pages_of(paths[1]), [PIXELS, halve(PIXELS)])


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True},
        {"imagej": True, "byteorder": ">"},
        {"imagej": True, "truncate": True},
        {"ome": True, "compression": "lzw", "predictor": True},
        {"ome": True, "bigtiff": True, "tile": (16, 16)},
        {"photometric": "minisblack"},
    ],
    ids=str,
)
def test_a_hyperstacks_channels_form_one_frame(paths, options):
    description = {"axes": "TZCYX"}
    tifffile.imwrite(paths[0], STACK, resolution=(4, 4), metadata=description, **options)
    frames = read_frames(paths[0], [1, 5])
    wanted = STACK.copy()
    np.testing.assert_array_equal(frames[1].pixels, np.moveaxis(STACK[1, 2], 0, 2))
    write_frames(paths[1], [PhotoFile(halve(it.pixels), it.metadata) for it in frames])
    wanted[[0, 1], [1, 2]] //= 2
    with tifffile.TiffFile(paths[0]) as old, tifffile.TiffFile(paths[1]) as new:
        np.testing.assert_array_equal(new.asarray(), wanted)
        assert new.pages.first.description == old.pages.first.description.replace(
            "in.tif", "out.tif"
        )
        assert (new.byteorder, new.is_bigtiff) == (old.byteorder, old.is_bigtiff)
        assert new.pages.first.resolution == (4, 4) and new.series[0].axes == "TZCYX"
        assert (new.series[0].dataoffset is None) == (old.series[0].dataoffset is None)


@pytest.mark.parametrize("axis", [None, 2])
def test_a_whole_stack_goes_back_into_its_file(paths, axis):
    tifffile.imwrite(paths[0], STACK, imagej=True, metadata={"axes": "TZCYX", "spacing": 0.5})
    axes = 3 if axis is None else 2
    stack = open_stack(paths[0], axes, channel_axis=axis)
    np.testing.assert_array_equal(stack.pixels, STACK if axis is None else np.moveaxis(STACK, 2, 4))
    write_stack(paths[1], halve(stack.pixels), axes, stack.metadata)
    with tifffile.TiffFile(paths[1]) as tiff:
        np.testing.assert_array_equal(tiff.asarray(), halve(STACK))
        assert tiff.imagej_metadata["spacing"] == 0.5


def test_a_lossy_series_stays_one_series(paths):
    tifffile.imwrite(paths[0], np.stack([PIXELS] * 3), compression="jpeg", ome=True)
    assert "JPEG compression" in copy(*paths, halve, frame=1)
    wanted = tifffile.imread(paths[0])
    wanted[1] //= 2
    np.testing.assert_array_equal(tifffile.imread(paths[1]), wanted)


@pytest.mark.parametrize(
    "options",
    [{"photometric": "miniswhite"}, {"mode": "1"}, {"mode": "P"}, {"mode": "CMYK"}],
    ids=str,
)
def test_scanned_pages_look_as_they_did(paths, options):
    if "mode" in options:
        page = Image.fromarray(PIXELS).convert(options["mode"])
        codec = "group4" if options["mode"] == "1" else "raw"
        page.save(paths[0], save_all=True, append_images=[page], compression=codec)
    else:
        tifffile.imwrite(paths[0], np.stack([PIXELS[..., 0]] * 2), **options)
    copy(*paths, frame=0)
    np.testing.assert_array_equal(pages_of(paths[1], "RGB"), pages_of(paths[0], "RGB"))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("count", [1, 2])
def test_turned_pages_look_as_they_did(paths, orientation, count):
    with tifffile.TiffWriter(paths[0]) as file:
        for _ in range(count):
            file.write(PIXELS, extratags=[(274, 3, 1, orientation)], resolution=(300, 600))
    copy(*paths, frame=0)
    turned = Image.fromarray(PIXELS)
    turned.getexif()[274] = orientation
    wanted = np.array(ImageOps.exif_transpose(turned))
    np.testing.assert_array_equal(read_photo(paths[1], frame=0).pixels, wanted)
    with tifffile.TiffFile(paths[1]) as tiff:
        upright = count == 1
        np.testing.assert_array_equal(tiff.asarray(), wanted if upright else PIXELS)
        assert tiff.pages.first.tags[274].value == (1 if upright else orientation)
        assert (
            tiff.pages.first.resolution == (300, 600)[:: -1 if upright and orientation > 4 else 1]
        )


def test_an_ome_pyramid_is_computed_again_and_names_its_new_file(paths):
    channels = STACK[0, 0, :, :32, :32]
    identity = "urn:uuid:11111111-2222-3333-4444-555555555555"
    with tifffile.TiffWriter(paths[0], ome=True) as file:
        file.write(channels, subifds=1, metadata={"axes": "CYX", "UUID": identity})
        file.write(channels[:, ::2, ::2], subfiletype=1)
    text = tifffile.tiffcomment(paths[0])
    own = f'PlaneCount="4"><UUID FileName="in.tif">{identity}</UUID></TiffData>'
    tifffile.tiffcomment(paths[0], text.replace('PlaneCount="4"/>', own))
    assert copy(*paths, halve) == ""
    small = halve(channels).reshape(4, 16, 2, 16, 2).mean((2, 4))
    assert np.abs(tifffile.imread(paths[1], level=1) - small).max() <= 0.5
    assert 'FileName="out.tif"' in tifffile.tiffcomment(paths[1])


def test_a_lossy_pyramids_levels_stay_readable(paths):
    frames = np.stack([PIXELS] * 3)
    with tifffile.TiffWriter(paths[0], ome=True) as file:
        file.write(frames, subifds=1, compression="jpeg")
        file.write(frames[:, ::2, ::2], subfiletype=1, compression="jpeg")
    copy(*paths, halve, frame=1)
    old, new = (tifffile.imread(path, level=1) for path in paths)
    np.testing.assert_array_equal(new[::2], old[::2])
    assert abs(new[1].mean() - old[1].mean() / 2) < 1


def test_a_page_that_points_outside_its_segments_is_named(paths):
    with tifffile.TiffWriter(paths[0]) as file:
        file.write(PIXELS, metadata=None)
        file.write(PIXELS[::2], extratags=[(512, 4, 1, 8)], metadata=None)
    data = paths[0].read_bytes()
    paths[0].write_bytes(data.replace(b"\0\2\4\0\1\0\0\0", b"\1\2\4\0\1\0\0\0"))  # now 513
    assert "old-style JPEG" in copy(*paths, frame=0)
    np.testing.assert_array_equal(pages_of(paths[1]), [PIXELS])


def test_a_slide_keeps_its_label_and_renews_its_thumbnail(paths):
    slide = ground((256, 256))
    header = "Aperio Image Library v12\n"
    with tifffile.TiffWriter(paths[0]) as file:
        file.write(slide, tile=(64, 64), description=header + "256x256|MPP = 0.5", metadata=None)
        file.write(slide[::8, ::8], description=header, metadata=None)
        file.write(slide[::4, ::4], tile=(64, 64), description=header, metadata=None)
        file.write(PIXELS, subfiletype=1, description=header + "label 64x48", metadata=None)
    assert copy(*paths, halve) == ""
    *pictures, label = pages_of(paths[1])
    assert [round(it.mean() / slide.mean(), 1) for it in pictures] == [0.5] * 3
    np.testing.assert_array_equal(label, PIXELS)


@pytest.mark.parametrize("below", [0, 1])
def test_a_thumbnail_before_the_photo_is_not_the_photo(paths, below):
    with tifffile.TiffWriter(paths[0]) as file:
        file.write(PIXELS[:12:2, ::8], subfiletype=1, subifds=below or None, metadata=None)
        file.write(PIXELS, metadata=None)
    assert copy(*paths, halve) == ""
    with tifffile.TiffFile(paths[1]) as tiff:
        small, large = (series.asarray() for series in tiff.series)
    np.testing.assert_array_equal(large, halve(PIXELS))
    assert abs(small.mean() - large.mean()) < 1


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("description", [{"site": "north"}, None])
def test_bands_on_a_named_axis_go_back_on_it(paths, axis, description):
    stored = np.moveaxis(PIXELS[..., [0, 1, 2, 0, 1]], 2, axis)
    tifffile.imwrite(paths[0], stored, photometric="minisblack", metadata=description)
    assert copy(*paths, halve, channel_axis=axis) == ""
    with tifffile.TiffFile(paths[1]) as tiff:
        np.testing.assert_array_equal(tiff.asarray(), halve(stored))
        assert tiff.shaped_metadata[0].items() >= (description or {}).items()
    assert read_photo(paths[1]).pixels.shape == (48, 64, 5)


def test_a_truncated_later_page_is_not_passed_over(paths):
    tifffile.imwrite(paths[0], PIXELS, metadata=None)
    tifffile.imwrite(paths[0], PIXELS, metadata=None, append=True)
    paths[0].write_bytes(paths[0].read_bytes()[:-100])
    with pytest.raises(DeshadowError, match="truncated"):
        read_photo(paths[0], frame=0)
