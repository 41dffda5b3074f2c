"""Load the sample photos that ship with the package."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from ...core.errors import DeshadowError
from ...core.types import Array
from ..images.reading import read_photo
from ..project.strokes import read_strokes


@dataclass(frozen=True, eq=False)
class Sample:
    """A sample photo with its strokes, as `load_sample` returns it."""

    image: Array
    """The photo: uint8 RGB, (H, W, 3)."""
    lit: Array
    """Boolean (H, W): the strokes on lit ground."""
    shadow: Array
    """Boolean (H, W): the strokes in the shadow."""
    truth: Array | None
    """The same view with no shadow, in the form of `image`. It is None for a real photo."""


def sample_folder() -> Path:
    """Return the folder of the bundled samples, which is a data set in the standard layout."""
    return Path(str(files("napari_deshadow_assets") / "sample_data"))


def read_sample(folder: Path, name: str) -> Sample:
    """Read one case of a folder in the standard layout."""
    images = {path.stem: path for path in sorted((folder / "image").iterdir())}
    if name not in images:
        raise DeshadowError(f"There is no sample {name!r}. Choose from {', '.join(images)}.")
    photo = read_photo(images[name])
    lit, shadow = read_strokes(folder / "strokes" / f"{name}.png", photo)
    truth_path = folder / "truth" / images[name].name
    truth = read_photo(truth_path).pixels if truth_path.exists() else None
    return Sample(photo.pixels, lit, shadow, truth)


def load_sample(name: str = "hand_on_brick") -> Sample:
    """Load a sample photo with its strokes. The samples ship with the package.

    Parameters
    ----------
    name : str, optional
        The real photos are ``"aerial_farm"`` and ``"aerial_trees"``. The samples with a rendered
        shadow are ``"amber_on_notes"``, ``"blue_on_concrete"``, ``"green_on_plaster"``,
        ``"hand_on_brick"``, ``"hand_on_page"``, ``"horse_on_gravel"``, ``"leaves_on_brick"``,
        ``"leaves_on_plaster"``, ``"person_on_concrete"``, ``"person_on_grass"``,
        ``"railing_on_concrete"``, ``"ruby_on_concrete"``, ``"soft_on_brick"`` and
        ``"soft_on_plaster"``.

    Returns
    -------
    Sample
        Its ``image``, its ``lit`` and ``shadow`` strokes, and its ``truth``. The real photos have
        no truth.

    Raises
    ------
    DeshadowError
        If there is no such sample. The message lists the names.

    Examples
    --------
    >>> from napari_deshadow import load_sample
    >>> sample = load_sample("person_on_concrete")
    >>> sample.lit.shape == sample.shadow.shape == sample.image.shape[:2]
    True
    >>> bool(sample.truth.mean() > sample.image.mean())
    True
    """
    folders = {}
    for folder in (sample_folder() / "real", sample_folder()):
        for path in sorted(folder.glob("image/*")):
            folders[path.stem] = folder
    if name not in folders:
        raise DeshadowError(f"There is no sample {name!r}. Choose from {', '.join(folders)}.")
    return read_sample(folders[name], name)
