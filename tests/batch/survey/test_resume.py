"""A survey that is interrupted goes on from its finished tiles."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from surveys import discs, ground, shaded

from napari_deshadow import DeshadowError, DeshadowWarning
from napari_deshadow.batch import remove_in_survey
from napari_deshadow.batch.survey import Survey, learn_survey, write_survey
from napari_deshadow.batch.survey.changes import Change
from napari_deshadow.batch.survey.resume import _run_key
from napari_deshadow.batch.survey.source import Source
from napari_deshadow.core.refined.detection.colour.ratio_matching import KnownRatios
from napari_deshadow.io.project.journal import Journal

FIXTURE = Path(__file__).parents[2] / "fixtures/survey-1.tif.resume"
TRUTH = ground(96, 2100)
MATTE = discs(TRUTH.shape, *[(48, column, 16) for column in (200, 750, 1300, 1900)])
IMAGE = shaded(TRUTH, MATTE)
MASK = MATTE > 0.5


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", IMAGE, tile=(64, 64))
    return tmp_path / "in.tif"


@pytest.fixture
def tiles_run(monkeypatch):
    """Grows by a tile's index whenever one is relit."""
    indices = []
    change_in = Survey.change_in

    def recording(survey, index, **options):
        indices.append(index)
        return change_in(survey, index, **options)

    monkeypatch.setattr(Survey, "change_in", recording)
    return indices


def interrupt(source, out, step="Relighting", share=0.45):
    def progress(now, done):
        if now == step and done > share:
            raise DeshadowError("Cancelled")

    with pytest.warns(DeshadowWarning, match="are kept in"), pytest.raises(DeshadowError):
        remove_in_survey(source, out, mask=MASK, workers=1, progress=progress)
    assert not out.exists()


@pytest.mark.parametrize("lost_bytes", [0, 5])
def test_only_unfinished_tiles_run_again_and_the_file_is_the_same(source, tiles_run, lost_bytes):
    remove_in_survey(source, whole := source.with_name("whole.tif"), mask=MASK)
    assert len(tiles_run) == 4
    interrupt(source, out := source.with_name("out.tif"))
    journal = source.with_name("out.tif.resume")
    journal.write_bytes(journal.read_bytes()[: -lost_bytes or None])
    tiles_run.clear()
    finished = 1 if lost_bytes else 2
    with pytest.warns(DeshadowWarning, match=f"Went on from {finished} of 4"):
        remove_in_survey(source, out, mask=MASK)
    assert len(tiles_run) == 4 - finished
    assert out.read_bytes() == whole.read_bytes() and not journal.exists()


def test_other_settings_or_pixels_are_never_given_old_tiles(source, tiles_run):
    interrupt(source, out := source.with_name("out.tif"), "Writing")
    shutil.copy(source.with_name("out.tif.resume"), source.with_name("soft.tif.resume"))
    with pytest.warns(DeshadowWarning, match="Started afresh"):
        remove_in_survey(
            source, source.with_name("soft.tif"), mask=MASK, parameters={"strength": 0.5}
        )
    edited = IMAGE.copy()
    edited[48, 1900] -= 9
    tifffile.imwrite(source, edited, tile=(64, 64))
    tiles_run.clear()
    with pytest.warns(DeshadowWarning, match="Went on from 3 of 4"):
        remove_in_survey(source, out, mask=MASK)
    assert tiles_run == [(0, 3)]


def test_a_survey_with_other_edge_ratios_has_another_key():
    survey = learn_survey(IMAGE, mask=MASK)
    halved = KnownRatios(survey.instructions.edge_ratios.shadow / 2)
    instructions = replace(survey.instructions, edge_ratios=halved)
    other = Survey(survey.source, instructions, survey.grid.scale)
    assert _run_key(survey) == _run_key(learn_survey(IMAGE, mask=MASK)) != _run_key(other)


def test_a_tile_is_read_once_for_its_checksum_and_its_run(tmp_path, monkeypatch):
    survey = learn_survey(IMAGE, mask=MASK)
    boxes = []
    read = Source.read

    def recording(source, box, *arguments):
        boxes.append(box)
        return read(source, box, *arguments)

    monkeypatch.setattr(Source, "read", recording)
    write_survey(survey, tmp_path / "out.tif")
    assert [boxes.count(survey.grid.footprint((0, column)).box) for column in range(4)] == [1] * 4


def test_a_killed_command_goes_on(cli, source, tiles_run):
    script = (
        "import sys\nfrom napari_deshadow.batch import remove_in_survey\n"
        "def wait(step, share):\n"
        "    if step == 'Relighting' and share > 0.45:\n"
        "        print('half', flush=True), sys.stdin.read()\n"
        "remove_in_survey(*sys.argv[1:3], mask=sys.argv[3], workers=1, progress=wait)"
    )
    tifffile.imwrite(mask := source.with_name("mask.tif"), MASK.view(np.uint8))
    command = [sys.executable, "-c", script, source, out := source.with_name("out.tif"), mask]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        assert run.stdout.readline().strip() == b"half"
        run.kill()
    code, _, err = cli("remove", source, "--mask", mask, "--stream", "-o", out)
    assert code == 0 and "Went on from 2 of 4" in err and len(tiles_run) == 2, err


def test_a_stranger_with_the_journals_name_is_left_alone(source):
    (stranger := source.with_name("out.tif.resume")).write_text("my notes")
    with pytest.raises(DeshadowError, match="Move it"):
        remove_in_survey(source, source.with_name("out.tif"), mask=MASK)
    assert stranger.read_text() == "my notes"


def test_a_journal_of_version_1_opens(tmp_path):
    shutil.copy(FIXTURE, tmp_path)
    journal = Journal(tmp_path / "survey-1.tif", "a key")
    change = Change.from_bytes(journal.content((2, 3)), np.dtype(np.uint16))
    assert (len(journal), journal.checksum((2, 3)), journal.content((0, 0))) == (2, 77, b"")
    assert change.box == np.s_[11:12, 22:24] and change.values.tolist() == [[300], [400]]
    journal.close()
