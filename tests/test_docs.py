"""The examples in the manual run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from napari.components import ViewerModel

from napari_deshadow import load_preset

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
KEPT = ("hand_on_brick", "person_on_concrete", "green_on_plaster", "attributes")


def examples(page):
    return re.findall(r"^```(python|console|json)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    def others(folder, names):
        return [name for name in names if "." in name and not name.startswith(KEPT)]

    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data", ignore=others)
    monkeypatch.chdir(tmp_path)
    for language, text in examples(page):
        if language == "python":
            exec(text, {"viewer": ViewerModel()})
        elif language == "json":
            Path("example.json").write_text(text)
            assert load_preset("example.json").parameters.median_size == 7
        else:
            for line in text.splitlines():
                code, _, err = cli(*shlex.split(line)[1:])
                assert code == 0, f"{line}\n{err}"


def test_links_lead_somewhere():
    pattern = re.compile(r"\]\(([^)#]*)#?([^)]*)\)")
    links = [(page, *link) for page in PAGES for link in pattern.findall(page.read_text("utf-8"))]
    assert links
    for page, path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
