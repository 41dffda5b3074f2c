import warnings

import cv2
import numpy as np
import pytest
from PIL import Image
from scenes import save

from napari_deshadow import DeshadowError, DeshadowWarning, read_mask, read_photo, read_strokes
from napari_deshadow.io.images.metadata import Metadata, PhotoFile
from napari_deshadow.io.project.strokes import encode_strokes


@pytest.fixture
def photo(scene):
    return PhotoFile(scene.image, Metadata())


def coloured(scene, background, lit, shadow, dtype=np.uint8):
    return np.array([background, lit, shadow], dtype)[scene.lit + 2 * scene.shadow]


def read(path, photo):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return *read_strokes(path, photo), " ".join(str(w.message) for w in caught)


def iou(first, second):
    return (first & second).sum() / (first | second).sum()


@pytest.mark.parametrize(
    ("colours", "by_brightness"),
    [
        ((0, 255, 128), False),
        (([0] * 3, [255] * 3, [128] * 3), False),
        (([0] * 4, [255] * 4, [128, 128, 128, 255]), False),
        ((0, 1, 2), True),
        ((0, 2, 1), True),
        (([0] * 3, [1] * 3, [2] * 3), True),
        (([0] * 3, [255, 0, 0], [0, 0, 255]), True),
        (([255] * 3, [0, 0, 255], [255, 0, 0]), True),
        (([255, 255, 255, 0], [0, 0, 0, 255], [0, 200, 0, 160]), True),
    ],
)
@pytest.mark.parametrize("palette", [False, True])
def test_any_two_colours(scene, photo, tmp_path, colours, by_brightness, palette):
    path = save(tmp_path / "s.png", coloured(scene, *colours))
    if palette:
        picture = Image.fromarray(np.uint8(scene.lit + 2 * scene.shadow), "P")
        entries = [np.broadcast_to(c, 3) if np.ndim(c) == 0 else c for c in colours]
        picture.putpalette(np.ravel(entries).astype(np.uint8).tobytes(), "RGBA"[: len(entries[0])])
        picture.save(path)
    lit, shadow, messages = read(path, photo)
    assert (lit == scene.lit).all() and (shadow == scene.shadow).all()
    assert ("brighter" in messages) == by_brightness


@pytest.mark.parametrize(("suffix", "dtype"), [("tif", np.int32), ("tif", np.uint8)])
def test_labels_saved_by_napari(scene, photo, tmp_path, suffix, dtype):
    from napari_builtins.io import napari_write_labels

    path = napari_write_labels(str(tmp_path / f"s.{suffix}"), coloured(scene, 0, 1, 2, dtype), {})
    assert (read(path, photo)[1] == scene.shadow).all()


@pytest.mark.parametrize("zoom", [0.5, 2, 3.3])
@pytest.mark.parametrize("smooth", [False, True])
def test_another_resolution(scene, photo, tmp_path, zoom, smooth):
    thick = cv2.dilate(encode_strokes(scene.lit, scene.shadow), np.ones((7, 7)))
    mode = cv2.INTER_LINEAR if smooth else cv2.INTER_NEAREST_EXACT
    lit, shadow, _ = read(
        save(tmp_path / "s.png", cv2.resize(thick, None, fx=zoom, fy=zoom, interpolation=mode)),
        photo,
    )
    assert (
        min(iou(lit, thick == 255), iou(shadow, thick == 128)) > 0.7 and not shadow[:, :100].any()
    )


@pytest.mark.parametrize("kind", ["soft brush", "jpeg"])
def test_soft_brushes_and_jpeg(scene, photo, tmp_path, kind):
    marks = cv2.dilate(
        coloured(scene, [0] * 4, [255, 0, 0, 255], [0, 0, 255, 255]), np.ones((5, 5))
    )
    path = (
        save(tmp_path / "s.jpg", marks[..., :3], quality=85)
        if kind == "jpeg"
        else save(tmp_path / "s.png", cv2.GaussianBlur(marks, (0, 0), 1))
    )
    lit, shadow, _ = read(path, photo)
    assert lit[scene.lit].mean() > 0.8 and shadow[scene.shadow].mean() > 0.8
    assert not (lit & scene.mask).any() and not (shadow & ~scene.mask).any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda s: coloured(s, 0, 1, 2)[:100], "does not match"),
        (lambda s: coloured(s, 0, 1, 0), "only one stroke colour"),
        (
            lambda s: coloured(s, 0, 1, 2) + 3 * np.eye(213, 320, dtype=np.uint8) * ~s.lit,
            "more than two",
        ),
        (
            lambda s: np.where(
                (s.lit | s.shadow)[..., None],
                coloured(s, [0] * 3, [255, 0, 0], [0, 0, 255]),
                s.image,
            ),
            "plain or transparent",
        ),
    ],
)
def test_unclear_strokes_are_refused(scene, photo, tmp_path, make, message):
    with pytest.raises(DeshadowError, match=message):
        read(save(tmp_path / "s.png", make(scene)), photo)


@pytest.mark.parametrize("orientation", [2, 3, 6, 8])
@pytest.mark.parametrize("drawn", ["upright", "as stored", "as stored, with the tag"])
def test_strokes_and_masks_turn_with_the_photo(scene, tmp_path, orientation, drawn):
    store = {2: np.fliplr, 3: lambda a: np.rot90(a, 2), 6: np.rot90, 8: lambda a: np.rot90(a, -1)}[
        orientation
    ]
    tags = Image.Exif()
    tags[274] = orientation
    photo = read_photo(save(tmp_path / "a.png", store(scene.image), exif=tags))
    turn, options = (
        (lambda a: a) if drawn == "upright" else store,
        {"exif": tags} if "tag" in drawn else {},
    )
    lit, shadow, messages = read(
        save(tmp_path / "s.png", turn(encode_strokes(scene.lit, scene.shadow)), **options), photo
    )
    assert (lit == scene.lit).all() and (shadow == scene.shadow).all()
    assert ("turned upright" in messages) == (drawn == "as stored")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeshadowWarning)
        assert (
            read_mask(save(tmp_path / "m.png", turn(scene.mask), **options), photo) == scene.mask
        ).all()


@pytest.mark.parametrize("kind", ["0/1", "0/255", "1 bit", "RGB", "transparent"])
def test_masks(scene, photo, tmp_path, kind):
    mask = scene.mask.view(np.uint8)
    pixels = {
        "0/1": mask,
        "0/255": mask * 255,
        "1 bit": scene.mask,
        "RGB": np.dstack([mask * 255] * 3),
        "transparent": np.dstack([mask * 0] * 3 + [mask * 255]),
    }[kind]
    Image.fromarray(pixels).save(tmp_path / "m.png")
    np.testing.assert_array_equal(read_mask(tmp_path / "m.png", photo), scene.mask)
