"""The examples in the manual run, and the links outside the manual's site lead somewhere."""

import hashlib
import re
import runpy
import shlex
import shutil
import subprocess
import tomllib
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from serving import serve_folder

from napari_deshadow import Preset, load_preset, load_sample, write_photo
from napari_deshadow.io.datasets import download
from napari_deshadow.io.project.mark_pictures import fingerprint
from napari_deshadow.io.project.strokes import encode_strokes
from napari_deshadow.io.project.work import Work, save_work

ROOT = Path(__file__).parents[1]
OUTSIDE_THE_SITE = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "sample_data/README.md"]
PAGES = [*OUTSIDE_THE_SITE, *sorted((ROOT / "docs").rglob("*.md"))]
SAMPLES = ("hand_on_brick", "person_on_concrete", "aerial_", "attributes")
CLUSTER = "tcp://HOST:8786"


def examples(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def copy_samples(folder, kept):
    def others(_, names):
        return [name for name in names if "." in name and not name.startswith(kept)]

    shutil.copytree(ROOT / "sample_data", folder, ignore=others)


def make_a_readers_files():
    """Make the files that the commands name as examples of the reader's own."""
    sample = load_sample("person_on_concrete")
    image = sample.image
    strokes = encode_strokes(sample.lit, sample.shadow)
    for folder in ("photos", "frames", "marks", "work"):
        Path(folder).mkdir()
    for name in ("photos/a.jpg", "frames/frame01.jpg", "frames/frame02.jpg"):
        write_photo(name, image)
    for name in ("small.png", "marks.png", "marks/frame01.png"):
        write_photo(name, strokes)
    write_photo("page.jpg", load_sample("hand_on_page").image)
    tifffile.imwrite("ortho.tif", image, tile=(256, 256))
    tifffile.imwrite("scan.tif", np.stack([image] * 2))
    tifffile.imwrite("lapse.tif", np.stack([image] * 3))
    tifffile.imwrite("pages.tif", np.stack([0 * strokes, strokes, 0 * strokes]), photometric=1)
    work = Work(Path("ortho.tif"), fingerprint(image), Preset(), sample.lit, sample.shadow)
    for name in ("ortho.deshadow", "work/ortho.deshadow"):
        save_work(name, work)
    copy_samples("scenes", "person_on_concrete")


class Shell:
    """Runs each `deshadow` line of a page. Lines that install or train are checked, but not run."""

    def __init__(self, cli, capsys, monkeypatch, resources):
        self.cli = cli
        self.capsys = capsys
        self.monkeypatch = monkeypatch
        self.resources = resources

    def run(self, line):
        program, *words = shlex.split(line.replace("\\", "/"), comments=True)
        name = Path(program).name
        if name == "deshadow":
            self.deshadow(words)
        elif name == "make":
            subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
        elif name == "pip":
            self.pip(words)
        elif name in ("python", "python3", "py") and words[0] == "-m":
            self.module(*words[1:])
        else:
            assert name == "napari" and not words, f"No test knows how to check: {line}"

    def deshadow(self, words):
        if CLUSTER in words:
            from distributed import LocalCluster

            options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
            cluster = LocalCluster(n_workers=1, processes=False, **options)
            words[words.index(CLUSTER)] = self.resources.enter_context(cluster).scheduler_address
        if words[0] == "download":
            self.mirror_the_data_set()
        code, _, err = self.cli(*words)
        assert code == 0, f"{words}\n{err}"

    def mirror_the_data_set(self):
        """Point the download at a local server that has one case."""
        address = self.resources.enter_context(serve_folder("scenes"))
        lines = []
        for part in ("image", "strokes", "truth"):
            (file,) = Path("scenes", part).iterdir()
            name = f"{part}/{file.name}"
            lines.append(f"{name} {hashlib.sha256(file.read_bytes()).hexdigest()} {address}/{name}")
        Path("registry.txt").write_text("\n".join(lines))
        self.monkeypatch.setattr(download, "REGISTRY", Path("registry.txt"))

    def pip(self, words):
        project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
        match = re.fullmatch(r"install (?:-e )?\.(?:\[(.*)\])?", " ".join(words))
        assert match, words
        assert set(filter(None, (match[1] or "").split(","))) <= set(
            project["optional-dependencies"]
        )

    def module(self, name, *words):
        """The module must start, and its help must know every flag."""
        self.monkeypatch.setattr("sys.argv", [name, "--help"])
        with pytest.raises(SystemExit) as stop:
            runpy.run_module(name, run_name="__main__")
        shown = self.capsys.readouterr().out
        assert not stop.value.code and "usage" in shown
        assert [word for word in words if word.startswith("--") and word not in shown] == []


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy_samples("sample_data", SAMPLES)
    if any(language == "sh" for language, _ in examples(page)):
        make_a_readers_files()
    with ExitStack() as resources:
        shell = Shell(cli, capsys, monkeypatch, resources)
        for language, text in examples(page):
            if language == "python":
                exec(text, {"viewer": ViewerModel()})
            elif language == "json":
                Path("example.json").write_text(text)
                assert load_preset("example.json").parameters.median_size == 7
            else:
                assert language in ("console", "sh", "bat")
                for line in text.splitlines():
                    shell.run(line)


def test_links_outside_the_site_lead_somewhere():
    """The site's strict build checks those of the manual."""
    pattern = re.compile(r"\]\(([^)#]*)#?([^)]*)\)")
    for page in OUTSIDE_THE_SITE:
        links = pattern.findall(page.read_text("utf-8"))
        assert links
        for path, anchor in links:
            target = page.parent / path if path else page
            assert target.exists(), path
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                slugs = [
                    re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
                ]
                assert anchor in slugs
