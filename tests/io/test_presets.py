import json
from pathlib import Path

import pytest

from napari_deshadow import DeshadowError, Parameters, Preset, load_preset, save_preset

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize(("version", "detector"), [(1, "colour"), (2, "network")])
def test_every_version_opens_and_means_what_it_meant(version, detector, tmp_path):
    preset = load_preset(FIXTURES / f"preset-{version}.json")
    assert preset == Preset(
        "refined", Parameters(strength=0.5, marked_only=True, detector=detector)
    )
    save_preset(tmp_path / "again.json", preset)
    assert load_preset(tmp_path / "again.json") == preset


@pytest.mark.parametrize("detector", ["neural", 1, None, ["colour"]])
def test_an_unknown_detector_is_named_with_the_choices(detector, tmp_path):
    document = json.loads((FIXTURES / "preset-2.json").read_text())
    document["parameters"]["detector"] = detector
    (tmp_path / "odd.json").write_text(json.dumps(document))
    with pytest.raises(DeshadowError, match=r"odd.json: There is no detector .* network, colour"):
        load_preset(tmp_path / "odd.json")
