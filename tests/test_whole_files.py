"""Files come back whole from Python, the command and a batch."""

import os

import numpy as np
import pytest
import tifffile
from outside import decode, gdal, new_map, save_dng, save_pages
from scenes import disc, ratio, save, synthetic_scene
from troubles import IMAGE, SCENE, TROUBLES

from napari_deshadow import load_work, read_photo, remove_shadow, write_photo
from napari_deshadow.batch import remove_in_folder, replay_folder
from napari_deshadow.core.model.marks import Marks
from napari_deshadow.io.project.mark_pictures import fingerprint
from napari_deshadow.io.project.presets import Preset
from napari_deshadow.io.project.strokes import encode_strokes
from napari_deshadow.io.project.work import Work, save_work

QUICK = ("--set", "detector=colour")
STROKES = encode_strokes(SCENE.lit, SCENE.shadow)
MOVED = synthetic_scene(disc((212, 320), 125, 215, 55))
SERIES = [SCENE, MOVED, SCENE]


@pytest.fixture
def photos(tmp_path):
    save(tmp_path / "strokes" / "a.png", STROKES)
    (tmp_path / "photos").mkdir()
    return tmp_path / "photos"


@pytest.fixture
def remove(cli, photos):
    def run(photo, out, *more, marks=("--strokes", photos.parent / "strokes" / "a.png")):
        return cli("remove", photo, *marks, "-o", out, *QUICK, *more)

    return run


@pytest.fixture
def batch(cli, photos):
    marks, out = photos.parent / "strokes", photos.parent / "out"
    return lambda *more: cli("batch", photos, "--strokes", marks, "-o", out, *QUICK, *more)


@pytest.mark.parametrize("make", TROUBLES, ids=lambda make: make.__name__)
def test_every_way_gives_the_file_back(make, photos, remove, batch, tmp_path):
    source, check = make(photos)
    name = source.name.replace(".dng", ".tif")
    photo = read_photo(source)
    settings = {"parameters": {"detector": "colour"}, **photo.options}
    result = remove_shadow(photo.pixels, SCENE.lit, SCENE.shadow, **settings)
    write_photo(first := tmp_path / f"python {name}", result.image, photo.metadata)
    assert ratio(check(first), SCENE) < 0.15
    assert remove(source, tmp_path / name, "--save-work", tmp_path / "a.deshadow")[0] == 0
    code, _, err = batch()
    assert code == 0 and "Passed over" not in err
    assert not replay_folder(tmp_path, tmp_path / "replayed").failures
    for folder in ("", "out", "replayed"):
        np.testing.assert_array_equal(check(tmp_path / folder / name), check(first))


def relit(path):
    """For each frame, whether it is free of its shadow. The others must be as they were."""
    frames = tifffile.imread(path)
    changed = [
        not np.array_equal(it, scene.image) for it, scene in zip(frames, SERIES, strict=True)
    ]
    assert changed == [ratio(it, scene) < 0.15 for it, scene in zip(frames, SERIES, strict=True)]
    return [frame for frame in range(3) if changed[frame]]


@pytest.fixture
def series(photos):
    return save_pages(photos / "a.tif", *(scene.image for scene in SERIES))


@pytest.mark.parametrize(
    ("asked", "wanted"),
    [(None, [0]), ("2", [2]), ("2, 1", [1, 2]), ("0-1", [0, 1]), ("ALL", [0, 1, 2])],
)
def test_the_frames_asked_for_are_relit(series, remove, tmp_path, asked, wanted):
    code, _, err = remove(series, tmp_path / "out.tif", *(("--frames", asked) if asked else ()))
    assert code == 0 and relit(tmp_path / "out.tif") == wanted
    assert ("a.tif has 3 frames" in err) == (asked is None)


def test_pages_of_marks_choose_the_frames(series, remove, batch, tmp_path):
    (tmp_path / "strokes" / "a.png").unlink()
    pages = save_pages(tmp_path / "strokes" / "a.tif", 0 * STROKES, 0 * STROKES, STROKES)
    assert remove(series, tmp_path / "out.tif", marks=("--strokes", pages))[0] == 0
    assert relit(tmp_path / "out.tif") == [2]
    assert batch("--frames", "1")[0] == 0 and relit(tmp_path / "out" / "a.tif") == [1, 2]
    save_pages(pages, STROKES, STROKES)
    assert "has 2 pages" in remove(series, tmp_path / "b.tif", marks=("--strokes", pages))[2]


def test_mistakes_about_frames_write_nothing(series, remove, tmp_path):
    save_pages(unlit := tmp_path / "b.tif", IMAGE, SCENE.truth)
    before = set(tmp_path.iterdir())
    for photo, out, more, message in (
        (series, "o.tif", ["--frames", "3"], "no frame 3. Its frames are 0 to 2"),
        (series, "o.tif", ["--frames", "2-1"], "--frames takes"),
        (series, "o.tif", ["--frames", ""], "--frames takes"),
        (series, "o.png", ["--frames", "all"], "only TIFF"),
        (
            series,
            "o.tif",
            ["--frames", "1", "--save-work", tmp_path / "w.deshadow"],
            "frame 0 alone",
        ),
        (series, "o.tif", ["--frames", "all", "--intermediates", tmp_path / "s"], "one frame"),
        (unlit, "o.tif", ["--frames", "all"], "Frame 1: "),
    ):
        code, _, err = remove(photo, tmp_path / out, *more)
        assert code == 1 and message in err
    assert set(tmp_path.iterdir()) == before


def test_saved_work_on_a_stack_keeps_the_rest_of_its_file(cli, tmp_path):
    stack = np.stack([scene.image for scene in SERIES])
    said = {"axes": "TCYX", "finterval": 30}
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(stack, 3, 1), imagej=True, metadata=said)
    frames = {(2,): Marks(SCENE.lit, SCENE.shadow, fingerprint=fingerprint(stack[2]))}
    work = Work.of_frames(tmp_path / "a.tif", Preset(), frames, {"channel_axis": 1})
    save_work(saved := tmp_path / "w.deshadow", work)
    for more, wanted in (((), [2]), (("--frames", "0"), [0, 2])):
        assert cli("remove", saved, "-o", tmp_path / "b.tif", "--overwrite", *QUICK, *more)[0] == 0
        with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
            assert tiff.imagej_metadata["finterval"] == 30
            tifffile.imwrite(tmp_path / "c.tif", np.moveaxis(tiff.asarray(), 1, 3))
        assert relit(tmp_path / "c.tif") == wanted
    assert "of a.tif: the other frames" in cli("remove", saved, "-o", tmp_path / "b.png", *QUICK)[2]


def test_saved_work_never_loses_its_photo(remove, cli, tmp_path):
    before = save(photo := tmp_path / "own.jpg", IMAGE).read_bytes()
    os.link(photo, link := tmp_path / "link.jpg")
    keep = "--overwrite", "--save-work", tmp_path / "w.deshadow"
    step = save(tmp_path / "steps" / "relit.tif", IMAGE)
    for source, out, more in (
        (photo, photo, ()),
        (link, photo, ()),
        (step, link, ("--intermediates", step.parent)),
    ):
        code, _, err = remove(source, out, *keep, *more)
        assert code == 1 and "the photo that the saved work needs" in err
    assert not (tmp_path / "w.deshadow").exists()
    assert remove(photo, tmp_path / "out.jpg", *keep)[0] == 0
    assert "saved work needs" in cli("remove", keep[2], "-o", photo, "--overwrite")[2]
    assert photo.read_bytes() == before and load_work(keep[2]).open_photo()
    assert remove(photo, photo, "--overwrite")[0] == 0 and ratio(decode(photo), SCENE) < 0.15


def test_a_batch_takes_every_band_option(photos, remove, batch, cli, tmp_path):
    bands = np.moveaxis(IMAGE[..., [0, 1, 2, 1]] * np.uint16(4), 2, 0).copy()
    bands[:, 120:126, 190:200] = 300
    tifffile.imwrite(photos / "a.tif", bands, photometric="minisblack")
    options = "--channel-axis", 0, "--alpha", "--nodata", 300, "--value-range", 0, 700
    keep = "--save-work", tmp_path / "a.deshadow"
    assert batch(*options)[0] == remove(photos / "a.tif", tmp_path / "b.tif", *options)[0] == 0
    assert remove(photos / "a.tif", tmp_path / "c.tif", *options[:2], *keep)[0] == 0
    assert cli("batch", tmp_path, "-o", tmp_path / "replayed", *options[2:])[0] == 0
    for path in (tmp_path / "out" / "a.tif", tmp_path / "b.tif", tmp_path / "replayed" / "a.tif"):
        found = tifffile.imread(path)
        assert (found[3] == bands[3]).all() and (found[:, 120:126, 190:200] == 300).all()
        assert 660 < found[0, 105, 200] < 700  # It would be 820, and rolls off below the top.
        with gdal(path) as raster:
            assert raster.nodata == 300


def test_a_batch_lists_what_it_does_not_take(photos, batch):
    save(photos / "a.png", IMAGE)
    (photos / "a.prj").write_text("LOCAL_CS[]")
    (photos / "field notes.txt").write_text("BM 12 is by the gate")
    save_dng(photos / "a.dng", IMAGE)
    code, out, err = batch()
    assert code == 0 and out.startswith("1 written")
    assert [it for it in err.splitlines() if "Passed" in it] == [
        "Note: Passed over a.dng.",
        "Note: Passed over field notes.txt.",
    ]
    save(photos / "b.gif", IMAGE)
    save(photos / "c.scan", IMAGE, format="TIFF")
    code, _, err = batch()
    assert (
        code == 1 and "b.gif: Pictures that end in .gif" in err and "c.scan: It holds TIFF" in err
    )
    for name in ("a.png", "a.dng"):
        (photos / name).unlink()
    assert "holds no photos. Passed over: a.prj, b.gif" in batch()[2]


@pytest.mark.parametrize("far", [False, True])
def test_notes_come_with_their_files_name(photos, tmp_path, far, request):
    for name in "ab":
        with new_map(photos / f"{name}.tif", IMAGE):
            save(tmp_path / "strokes" / f"{name}.png", STROKES // 2)
    save(photos / "c.png", IMAGE)
    save(tmp_path / "strokes" / "c.png", STROKES)
    options = {
        "strokes": tmp_path / "strokes",
        "suffix": "png",
        "parameters": {"detector": "colour"},
    }
    if far:
        distributed = pytest.importorskip("distributed")
        cluster = distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None)
        request.addfinalizer(cluster.close)
        options["scheduler"] = cluster.scheduler_address
    with pytest.warns(UserWarning, match=r"b\.tif: b\.png lacks"):
        report = remove_in_folder(photos, tmp_path / "out", **options)
    assert list(report.notes) == ["a.tif", "b.tif"] and len(report.written) == 3
    for name in "ab":
        guess, loss = report.notes[f"{name}.tif"]
        assert f"{name}.png for lit" in guess and f"of {name}.tif: the GeoTIFF tags" in loss
