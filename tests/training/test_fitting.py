"""Fitting the constants."""

import numpy as np
import pytest
from scenes import save_case, synthetic_scene

from napari_deshadow import remove_shadow
from napari_deshadow.core.refined.illumination import edge_ratios, penumbra
from training import fitting


def test_the_search_finds_the_bottom_of_a_bowl():
    bottom = np.array([0.3, -0.4, 0.0, 0.2])
    found = fitting.evolve(lambda point, _: float(((point - bottom) ** 2).sum()), 4, 300, 0)
    np.testing.assert_allclose(found, bottom, atol=0.03)


def test_a_constant_moves_wherever_it_is_imported_and_is_put_back():
    gamma = [c for c in fitting.constants_of("lighting") if c.name == "GAMMA"]
    before = penumbra.GAMMA
    with fitting.scaled(gamma, np.log([2])):
        assert penumbra.GAMMA == edge_ratios.GAMMA == pytest.approx(2 * before)
    assert penumbra.GAMMA == edge_ratios.GAMMA == before


@pytest.mark.parametrize("group", fitting.GROUPS)
def test_the_method_runs_with_all_of_a_groups_constants_moved(group, scene):
    def scale():
        parameters = {"detector": "network" if group == "network" else "colour"}
        return remove_shadow(
            scene.image, scene.lit, scene.shadow, parameters=parameters
        ).dense_scale

    constants, before = fitting.constants_of(group), scale()
    for sign in (-1, 1):
        with fitting.scaled(constants, np.full(len(constants), sign * 0.15)):
            assert 0 < np.abs(scale() - before).mean() < 0.02
    np.testing.assert_array_equal(scale(), before)


def test_the_command_reports_both_parts_of_the_split(tmp_path, capsys):
    names, before = ("wall", "yard", "path", "roof", "door"), edge_ratios.DEPTH_BASE
    for seed, name in enumerate(names):
        save_case(tmp_path, name, synthetic_scene(seed=seed))
    fitting.main(["lighting", str(tmp_path), "--rounds", "2", "--cases", "1"])
    held, printed = sum(map(fitting.is_held_out, names)), capsys.readouterr().out
    assert f"Held out, {held} cases" in printed and f"Fitted, {5 - held} cases" in printed
    assert "DEPTH_BASE = " in printed and before == edge_ratios.DEPTH_BASE
