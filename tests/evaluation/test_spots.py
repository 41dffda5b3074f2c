"""Scoring at labelled spots."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scenes import save

from napari_deshadow import DeshadowError, write_photo
from napari_deshadow.evaluation import evaluate, read_dataset

FIXTURES = Path(__file__).parents[1] / "fixtures"
HEADER = "case,kind,x,y,lit_x,lit_y,radius\n"
ROWS = "yard,pair,10,10,50,10,3\nyard,pair,10,30,50,30,3\nyard,keep,50,20,,,2.5\n"


def pictures():
    """The upper pair is half relit in log units, the lower one is missed, and the third harmed."""
    image = np.full((40, 60, 3), 192, np.uint8)
    image[:, :30] = 42
    result = image.copy()
    result[:20, :30] = 92
    result[16:24, 40:] = 230
    return image, result


@pytest.fixture
def folders(tmp_path):
    for folder, pixels in zip(("set/image", "results"), pictures(), strict=True):
        save(tmp_path / folder / "yard.png", pixels)
    (tmp_path / "set/spots.csv").write_text(HEADER + ROWS)
    return tmp_path / "set", tmp_path / "results"


def test_the_figures_are_their_definitions_in_any_bit_depth(folders):
    wanted = {"gap": (0.5 + 1) / 2, "missed": 1 / 2, "harmed": 1 / 3}
    assert evaluate(folders[0], results=folders[1]).cases[0].measures == pytest.approx(wanted)
    for folder, pixels in zip((folders[0] / "image", folders[1]), pictures(), strict=True):
        write_photo(folder / "yard.png", pixels * np.uint16(257), overwrite=True)
    assert evaluate(folders[0], results=folders[1]).cases[0].measures == pytest.approx(wanted)


def test_the_command_prints_them_and_writes_scores_of_version_3(cli, folders, tmp_path):
    files = "--csv", tmp_path / "scores-3.csv", "--json", tmp_path / "scores-3.json"
    code, printed, _ = cli("evaluate", folders[0], "--results", folders[1], *files)
    assert code == 0 and "0.750" in printed and "not scored" not in printed

    def read(folder):
        (row,) = csv.DictReader((folder / "scores-3.csv").read_text().splitlines())
        text = (folder / "scores-3.json").read_text()
        document = json.loads(text, parse_float=lambda number: round(float(number), 3))
        return list(row), row["format_version"], round(float(row["gap"]), 3), document

    assert read(tmp_path) == read(FIXTURES) and read(tmp_path)[1:3] == ("3", 0.75)


def test_a_case_that_fails_scores_as_its_photo_does(folders):
    (folders[1] / "yard.png").rename(folders[1] / "other.png")
    (case,) = evaluate(folders[0], results=folders[1]).cases
    assert "no result" in case.error and case.measures == {"gap": 1, "missed": 1, "harmed": 0}


def test_a_spreadsheets_file_reads_the_same(folders):
    plain = read_dataset(folders[0]).cases[0].spots
    text = (HEADER.upper() + "\n" + ROWS).replace(",", ";").replace("2.5", "2,5")
    (folders[0] / "spots.csv").write_text(text, "utf-16", newline="\r\n")
    assert read_dataset(folders[0]).cases[0].spots == plain and len(plain) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("case,x,y\nyard,1,2\n", "needs a header row"),
        (HEADER + "yard,pair,1,2,,,3\n", "line 2: lit_x must be a number"),
        (HEADER + ROWS + "yard,shade,1,2,,,3\n", "line 5: kind must be pair or keep"),
        (HEADER + "yard,keep,1,2,,,nan\n", "radius must be a number"),
        (HEADER + "yard,keep,1,2,,,3,5\n", "more cells than columns"),
    ],
)
def test_a_bad_file_names_its_line(folders, text, message):
    (folders[0] / "spots.csv").write_text(text)
    with pytest.raises(DeshadowError, match=message):
        read_dataset(folders[0])


def test_what_spots_cannot_score_is_refused(folders):
    with pytest.raises(DeshadowError, match="spots but no truth"):
        evaluate(folders[0], corrections=1)
    (folders[0] / "spots.csv").write_text(HEADER + "yard,keep,500,20,,,2\n")
    assert "covers no valid pixel" in evaluate(folders[0], results=folders[1]).cases[0].error
