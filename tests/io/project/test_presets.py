import json
from pathlib import Path

import pytest

from napari_deshadow import DeshadowError, Parameters, Preset, load_preset, save_preset

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.mark.parametrize(("version", "detector"), [(1, "colour"), (2, "network")])
def test_every_version_opens_and_means_what_it_meant(version, detector, tmp_path):
    preset = load_preset(FIXTURES / f"preset-{version}.json")
    assert preset == Preset(
        "refined", Parameters(strength=0.5, marked_only=True, detector=detector)
    )
    save_preset(tmp_path / "again.json", preset)
    assert load_preset(tmp_path / "again.json") == preset


def test_a_version_3_preset_holds_the_sliders():
    wanted = Parameters(strength=1.25, warmth=-0.5, noise_reduction=1.5)
    assert load_preset(FIXTURES / "preset-3.json") == Preset("paper", wanted)


@pytest.mark.parametrize("detector", ["neural", 1, None, ["colour"]])
def test_an_unknown_detector_is_named_with_the_choices(detector, tmp_path):
    document = json.loads((FIXTURES / "preset-2.json").read_text())
    document["parameters"]["detector"] = detector
    (tmp_path / "odd.json").write_text(json.dumps(document))
    with pytest.raises(DeshadowError, match=r"odd.json: There is no detector .* network, colour"):
        load_preset(tmp_path / "odd.json")


def test_presets_round_trip_and_carry_a_version(tmp_path):
    path, preset = tmp_path / "p.json", Preset("paper", Parameters(median_size=5))
    save_preset(path, preset)
    document = json.loads(path.read_text())
    assert load_preset(path) == preset and document["version"] == 3
    for change, message in (
        ({"version": 4}, "newer"),
        ({"format": "x"}, "not a"),
        ({"parameters": {"h": 1}}, "no parameter"),
    ):
        path.write_text(json.dumps(document | change))
        with pytest.raises(DeshadowError, match=message):
            load_preset(path)


def test_a_version_1_preset_with_few_parameters_and_a_byte_order_mark_opens(tmp_path):
    text = '{"format": "napari-deshadow preset", "version": 1, '
    text += '"method": "paper", "parameters": {"gradient_ratio": 4}}'
    (tmp_path / "p.json").write_text(text, "utf-8-sig")
    assert load_preset(tmp_path / "p.json") == Preset(
        "paper", Parameters(gradient_ratio=4, detector="colour")
    )


def test_a_preset_typed_by_hand_opens(tmp_path):
    text = '{"format": "napari-deshadow preset", "version": %s, "method": "PAPER ", '
    text += '"parameters": {"Median_Size": 5.0%s}}'
    wanted = Preset("paper", Parameters(median_size=5, detector="colour"))
    for filling in (("1.0", ""), ("2.0", ', "detector": "Colour"')):
        (tmp_path / "p.json").write_text(text % filling)
        assert load_preset(tmp_path / "p.json") == wanted
    for version in ("1.5", "0.0", "true", "NaN", "Infinity", "null"):
        (tmp_path / "p.json").write_text(text % (version, ""))
        with pytest.raises(DeshadowError, match="no valid version"):
            load_preset(tmp_path / "p.json")
