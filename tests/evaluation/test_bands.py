"""The band options of ``remove``, in the commands that measure."""

import json
from inspect import signature

import numpy as np
import pytest
import tifffile
from scenes import load, ratio, save, save_case

from napari_deshadow import remove_shadow
from napari_deshadow.cli import analysis, bands, scoring
from napari_deshadow.evaluation import check_truth, evaluate, score, truth_error


@pytest.fixture
def tiffs(tmp_path, scene):
    """Builds a data set of one case from arrays, with the scene's strokes and mask."""

    def build(image, truth, tags=(None, None), **options):
        folder = save_case(tmp_path / "set", "a", scene)
        for part, pixels, tag in zip(("image", "truth"), (image, truth), tags, strict=True):
            (folder / part / "a.png").unlink()
            # Tag 42113 is GDAL's no-data value.
            nodata = [] if tag is None else [(42113, "s", 0, str(tag), True)]
            tifffile.imwrite(folder / part / "a.tif", pixels, extratags=nodata, **options)
        return folder

    return build


@pytest.fixture
def measures(cli, tmp_path):
    """Runs ``deshadow evaluate``, and returns the scores of the first case."""

    def run(*arguments):
        code, _, err = cli("evaluate", *arguments, "--json", tmp_path / "s.json", "--overwrite")
        assert code == 0, err
        return json.loads((tmp_path / "s.json").read_text())["cases"][0]

    return run


@pytest.mark.parametrize(
    "command",
    [scoring.evaluate, scoring.report, analysis.check, analysis.stability, analysis.tune],
)
def test_each_command_has_every_band_option(command):
    assert set(signature(bands.band_options).parameters) <= set(signature(command).parameters)


def test_channel_axis(cli, tiffs, measures, scene, tmp_path):
    stacks = [np.moveaxis(picture, 2, 0) for picture in (scene.image, scene.truth)]
    dataset = tiffs(*stacks, photometric="minisblack")
    axis = ("--channel-axis", 0)
    scores = measures(dataset, *axis, "--marks", "masks", "--save", tmp_path / "saved")
    expected = ratio(remove_shadow(scene.image, mask=scene.mask).image, scene)
    assert scores["error_ratio"] == pytest.approx(expected)
    again = measures(dataset, *axis, "--results", tmp_path / "saved")
    assert again["error_ratio"] == scores["error_ratio"]
    assert "1 of 1 pairs accepted" in cli("check", dataset, *axis)[1]
    assert cli("report", dataset, tmp_path / "saved", *axis, "-o", tmp_path / "site")[0] == 0
    assert load(tmp_path / "site" / "pictures" / "0-0.jpg").shape == scene.image.shape
    photo = dataset / "image" / "a.tif"
    mask = dataset / "mask" / "a.png"
    assert cli("stability", photo, "--mask", mask, "--count", 2, *axis)[0] == 0


@pytest.mark.parametrize("count", [3, 5])
@pytest.mark.parametrize("alpha", [True, False])
def test_alpha_is_neither_relit_nor_scored(tiffs, measures, scene, count, alpha):
    channels = [0, 1, 2, 0, 1, 2][: count + 1]
    image = scene.image[..., channels]
    truth = scene.truth[..., channels]
    dataset = tiffs(image, truth, photometric="minisblack", planarconfig="contig")
    scores = measures(dataset, "--marks", "masks", "--alpha" if alpha else "--no-alpha")
    result = remove_shadow(image, mask=scene.mask, alpha=alpha).image
    scored = np.s_[..., : count if alpha else count + 1]
    after = (result - truth.astype(float))[scored]
    before = (image - truth.astype(float))[scored]
    assert scores["error_ratio"] == pytest.approx(np.linalg.norm(after) / np.linalg.norm(before))


@pytest.mark.parametrize("declared", ["by option", "by tag", "by two tags", "by the photo's tag"])
@pytest.mark.parametrize("size", [(), ("--size", 64)])
def test_missing_values_are_left_out(tiffs, measures, scene, tmp_path, declared, size):
    image = scene.image.copy()
    truth = scene.truth.copy()
    tags = {"by tag": (7, 7), "by two tags": (9, 7), "by the photo's tag": (7, None)}.get(declared)
    image[90:120, 150:170] = tags[0] if tags else 7
    truth[90:120, 210:240] = 7
    result = scene.truth.copy()
    result[90:120, 150:170] = result[90:120, 210:240] = 255
    save(tmp_path / "results" / "a.png", result)
    dataset = tiffs(image, truth, tags or (None, None))
    command = (dataset, "--results", tmp_path / "results", *size)
    if not tags:
        assert measures(*command)["error_ratio"] > 0.3
    nodata_option = () if tags else ("--nodata", 7)
    assert measures(*command, *nodata_option)["error_ratio"] == 0
    assert check_truth(dataset, nodata=None if tags else 7)[0].accepted


@pytest.mark.parametrize("size", [(), ("--size", 64)])
@pytest.mark.parametrize("part", ["image", "truth"])
def test_what_a_files_own_mask_hides_is_left_out(tiffs, measures, scene, tmp_path, part, size):
    dataset = tiffs(scene.image, scene.truth)
    result = scene.truth.copy()
    result[90:120, 150:240] = 0
    save(tmp_path / "results" / "a.png", result)
    command = (dataset, "--results", tmp_path / "results", *size)
    assert measures(*command)["error_ratio"] > 0.3
    tifffile.imwrite(
        dataset / part / "a.tif", result[..., 0] > 0, append=True, subfiletype=4, photometric="mask"
    )
    assert measures(*command)["error_ratio"] == 0
    assert measures(dataset, "--marks", "masks", *size)["error_ratio"] < 0.2


def test_value_range(tiffs, measures, scene):
    image = scene.image.astype(np.uint16) * 4 + 5000
    truth = scene.truth.astype(np.uint16) * 4 + 5000
    options = {"value_range": (5000, 6020)}
    scores = measures(tiffs(image, truth), "--marks", "masks", "--value-range", 5000, 6020)
    result = remove_shadow(image, mask=scene.mask, **options).image
    error = np.sqrt(np.mean((result - truth.astype(float)) ** 2))
    assert scores["psnr"] == pytest.approx(20 * np.log10(1020 / error))
    assert score(image, image, truth, **options) == pytest.approx(
        score(scene.image, scene.image, scene.truth), rel=1e-3
    )
    assert truth_error(image, truth + 40, **options) == pytest.approx(40 / 1020, abs=0.005)


def test_a_truth_without_the_photos_alpha(tmp_path, scene):
    dataset = save_case(tmp_path, "a", scene)
    save(dataset / "image" / "a.png", np.dstack([scene.image, scene.mask * 0 + 255]).astype("u1"))
    expected = ratio(remove_shadow(scene.image, mask=scene.mask).image, scene)
    assert evaluate(dataset, marks="masks", alpha=True).summary().mean == pytest.approx(expected)
