"""The data set that the tests of the evaluation share."""

import pytest
from scenes import save_case, synthetic_scene


@pytest.fixture
def dataset(tmp_path):
    """Three scenes in the standard layout."""
    for seed, name in enumerate(("a_1", "b_1", "c_1")):
        save_case(tmp_path / "set", name, synthetic_scene(seed=seed, softness=2 + 2 * seed))
    return tmp_path / "set"
