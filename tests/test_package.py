"""The package as other people's tools and terminals meet it."""

import os
import re
import subprocess
import sys
import tomllib
from importlib import import_module
from inspect import isfunction, signature
from pathlib import Path

import pytest
from scenes import save_case

import napari_deshadow
from napari_deshadow.cli import app

ROOT = Path(__file__).parents[1]
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
RELEASED = """
    DeshadowError DeshadowWarning Parameters Preset Result correct_colour densify_scale
    detect_shadow load_preset load_sample load_work read_mask read_photo read_strokes relight
    remove_shadow render save_preset write_photo
"""


def test_the_command_and_the_citation_give_the_version(cli):
    assert cli("--version") == (0, f"deshadow {VERSION}\n", "")
    citation = (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.findall(r"^version: (.*)", citation, re.M) == [VERSION]


@pytest.mark.parametrize("package", ["", ".batch", ".evaluation", ".plugin"])
def test_every_public_name_loads_and_is_annotated(package):
    module = import_module(f"napari_deshadow{package}")
    functions = list(filter(isfunction, (getattr(module, name) for name in module.__all__)))
    assert functions
    for found in map(signature, functions):
        annotations = [found.return_annotation, *(p.annotation for p in found.parameters.values())]
        assert found.empty not in annotations, found


def test_the_stub_shows_editors_every_name_that_loads():
    """In a stub, only the form ``import x as x`` exports a name."""
    stub = Path(napari_deshadow.__file__).with_suffix(".pyi").read_text("utf-8")
    exported = set(re.findall(r"\b(\w+) as \1\b", stub))
    assert exported == set(napari_deshadow.__all__) >= set(RELEASED.split())


@pytest.mark.parametrize(("page", "shown"), [("cp1252", r"\u5f71é"), ("cp932", r"影\xe9")])
def test_a_name_outside_the_code_page_is_escaped(tmp_path, scene, page, shown):
    dataset = save_case(tmp_path / "set", "影é", scene)
    run = subprocess.run(
        [sys.executable, "-m", "napari_deshadow.cli", "check", dataset, "--csv", tmp_path / "q"],
        env=os.environ | {"PYTHONIOENCODING": page},
        capture_output=True,
    )
    assert run.returncode == 0 and shown in run.stdout.decode(page), run.stderr
    assert "影é" in (tmp_path / "q").read_text("utf-8")


@pytest.mark.parametrize("name", [command.callback.__name__ for command in app.registered_commands])
def test_each_command_gives_help_and_refuses_a_wrong_flag(cli, name):
    code, out, _ = cli(name, "--help")
    assert code == 0 and f"Usage: deshadow {name}" in out
    code, _, err = cli(name, "--no-such-flag")
    assert code == 2 and "--no-such-flag" in err


def test_a_missing_argument_is_named(cli):
    code, _, err = cli("evaluate")
    assert code == 2 and "missing argument 'dataset'" in err.lower()
