import shutil

import pytest

from napari_deshadow.io.datasets.samples import sample_folder


@pytest.fixture(scope="session")
def grounds(tmp_path_factory):
    """The samples' truths, laid out as surfaces, scenes and a folder to hold out."""
    root = tmp_path_factory.mktemp("grounds")
    for number, path in enumerate(sorted((sample_folder() / "truth").iterdir())):
        folder = root / ("surfaces", "gb82", "nobiax")[number % 3]
        folder.mkdir(exist_ok=True)
        shutil.copy(path, folder)
    return root


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """Cones and rings as glTF files, under enough names that some are held out."""
    trimesh = pytest.importorskip("trimesh", reason="needs the train extra")
    folder = tmp_path_factory.mktemp("models") / "nature"
    folder.mkdir()
    for number in range(24):
        mesh = trimesh.creation.cone(1, 2) if number % 2 else trimesh.creation.torus(1, 0.3, 8, 6)
        mesh.export(folder / f"{number}.glb")
    return folder.parent
