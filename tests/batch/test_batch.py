import csv
import os
import subprocess
import sys
import time

import dask.array as da
import numpy as np
import psutil
import pytest
from scenes import disc, ground, load, ratio, save, save_case, synthetic_scene

from napari_deshadow import DeshadowError, remove_shadow
from napari_deshadow.batch import remove_in_folder, remove_in_stack
from napari_deshadow.evaluation import tune

SHAPE = (213, 320)
OBJECT = disc(SHAPE, 185, 270, 18)


@pytest.fixture(scope="module")
def frames():
    """A shadow that moves, also over the first frame's lit stroke, past an object as dark."""
    truth = ground(SHAPE)
    truth[OBJECT] = (84, 80, 82)
    places = (105, 200), (80, 140), (110, 60)
    frames = [synthetic_scene(disc(SHAPE, *place, 48), truth=truth) for place in places]
    frames[0].lit = frames[0].lit | disc(SHAPE, 185, 270, 5)
    return frames


@pytest.fixture
def folder(tmp_path):
    for seed, name in enumerate("abc"):
        save_case(tmp_path, name, synthetic_scene(seed=seed))
    return tmp_path


def test_it_carries_on_reports_and_resumes(cli, folder, scene):
    good = (folder / "image" / "b.png").read_bytes()
    (folder / "image" / "b.png").write_bytes(good[:500])
    (folder / "strokes" / "c.png").rename(folder / "c.png")
    command = "batch", folder / "image", "--strokes", folder / "strokes", "-o", folder / "out"
    code, out, err = cli(*command)
    assert code == 1 and "1 written" in out and "100%" in err
    assert "Failed: b.png: Cannot read" in err and "Failed: c.png: There is no strokes file" in err
    np.testing.assert_array_equal(
        load(folder / "out" / "a.png"), remove_shadow(scene.image, scene.lit, scene.shadow).image
    )

    (folder / "image" / "b.png").write_bytes(good)
    (folder / "c.png").rename(folder / "strokes" / "c.png")
    assert cli(*command)[:2] == (0, "2 written, 1 skipped as finished, 0 failed.\n")
    assert cli(*command, "--overwrite")[1].startswith("3 written")


def test_masks_and_another_format(folder, scene):
    report = remove_in_folder(folder / "image", folder / "out", masks=folder / "mask", suffix="tif")
    assert [path.name for path in report.written] == ["a.tif", "b.tif", "c.tif"]
    assert ratio(load(report.written[0]), scene) < 0.1
    with pytest.raises(DeshadowError, match="folder of their own"):
        remove_in_folder(folder / "image", folder / "image", masks=folder / "mask", overwrite=True)


def test_one_marked_photo_is_the_example_for_the_rest(cli, frames, tmp_path):
    for number, frame in enumerate(frames):
        save_case(tmp_path, str(number), frame)
    save(tmp_path / "image" / "no shadow.png", frames[0].truth)
    code, _, err = cli(
        "batch", tmp_path / "image", "--strokes", tmp_path / "strokes/0.png", "-o", tmp_path / "out"
    )
    assert code == 1 and "no shadow.png: Found no shadow" in err
    for number, frame in enumerate(frames):
        result = load(tmp_path / "out" / f"{number}.png")
        assert ratio(result, frame) < 0.1 and (result[OBJECT] == frame.image[OBJECT]).all()


def test_a_lazy_stack(frames, method):
    stack = da.stack([frame.image for frame in frames] + [frames[0].truth])
    out, failures = remove_in_stack(
        stack, {0: {"lit": frames[0].lit, "shadow": frames[0].shadow}}, method=method
    )
    assert list(failures) == [3] and (out[3] == frames[0].truth).all()
    assert all(
        ratio(result, frame, ~disc(SHAPE, 185, 270, 28)) < 0.12
        for result, frame in zip(out, frames, strict=False)
    )


def test_an_unknown_mark_of_a_frame_is_refused(scene):
    marks = {1: {"lit": scene.lit, "shadows": scene.shadow}}
    with pytest.raises(DeshadowError, match=r"Frame 1 has the mark 'shadows'.*lit, shadow, mask"):
        remove_in_stack(np.stack([scene.image] * 2), marks)


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as running:
        yield running


def test_a_real_cluster_gives_the_same_and_survives_a_killed_worker(cli, folder, cluster):
    address, killed = cluster.scheduler_address, []

    def kill_one(step, done):
        if done and not killed:
            killed.append(next(iter(cluster.workers.values())).pid)
            psutil.Process(killed[0]).kill()

    for name, options in (("far", {"scheduler": address, "progress": kill_one}), ("near", {})):
        report = remove_in_folder(
            folder / "image", folder / name, strokes=folder / "strokes", **options
        )
        assert len(report.written) == 3
    assert killed and sorted(path.name for path in (folder / "far").iterdir()) == [
        "a.png",
        "b.png",
        "c.png",
    ]
    for path in (folder / "far").iterdir():
        assert path.read_bytes() == (folder / "near" / path.name).read_bytes()

    before = cluster.scheduler.n_tasks
    assert cli("evaluate", folder, "--scheduler", address, "--csv", folder / "s.csv")[0] == 0
    assert all(
        float(row["error_ratio"]) < 0.1
        for row in csv.DictReader((folder / "s.csv").read_text().splitlines())
    )
    assert tune(folder, evaluations=2, scheduler=address) == tune(folder, evaluations=2)
    assert cluster.scheduler.n_tasks >= before + 3 + 6


def test_a_killed_batch_leaves_only_whole_files(tmp_path, scene):
    for number in range(30):
        save_case(tmp_path, str(number), scene)
    out = tmp_path / "out"
    command = ["batch", tmp_path / "image", "--masks", tmp_path / "mask", "-o", out]
    with subprocess.Popen([sys.executable, "-m", "napari_deshadow.cli", *command]) as process:
        while process.poll() is None and len(list(out.glob("*.png"))) < 2:
            time.sleep(0.002)
        process.kill()
    if not hasattr(os, "O_TMPFILE"):  # only Linux can write a file before it has a name
        for part in out.glob(".*.partial"):
            part.unlink()
    assert 2 <= len(list(out.iterdir())) < 30
    assert all(ratio(load(path), scene) < 0.1 for path in out.iterdir())
