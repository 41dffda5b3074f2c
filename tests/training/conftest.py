import shutil

import pytest

from napari_deshadow.io.samples import sample_folder


@pytest.fixture(scope="session")
def grounds(tmp_path_factory):
    """The samples' truths, laid out as surfaces, scenes and a folder to hold out."""
    root = tmp_path_factory.mktemp("grounds")
    for number, path in enumerate(sorted((sample_folder() / "truth").iterdir())):
        folder = root / ("surfaces", "gb82", "nobiax")[number % 3]
        folder.mkdir(exist_ok=True)
        shutil.copy(path, folder)
    return root
