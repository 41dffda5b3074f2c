"""The bundled samples."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from ...core.errors import DeshadowError
from ...core.types import Array
from ..images.reading import read_photo
from ..project.strokes import read_strokes


@dataclass(frozen=True, eq=False)
class Sample:
    """A photo with its strokes."""

    image: Array
    lit: Array
    shadow: Array
    truth: Array | None
    """The same view with no shadow, if there is one."""


def sample_folder() -> Path:
    """The bundled data set."""
    return Path(str(files("napari_deshadow_assets") / "sample_data"))


def read_sample(folder: Path, name: str) -> Sample:
    """Read one case of a folder in the standard layout."""
    images = {path.stem: path for path in sorted((folder / "image").iterdir())}
    if name not in images:
        raise DeshadowError(f"There is no sample {name!r}. Choose from {', '.join(images)}.")
    photo = read_photo(images[name])
    truth = folder / "truth" / images[name].name
    lit, shadow = read_strokes(folder / "strokes" / f"{name}.png", photo)
    return Sample(photo.pixels, lit, shadow, read_photo(truth).pixels if truth.exists() else None)


def load_sample(name: str = "hand_on_brick") -> Sample:
    """Load a bundled sample.

    Parameters
    ----------
    name : str
        One of the rendered samples, or the real ``"aerial_trees"`` or ``"aerial_farm"``.

    Returns
    -------
    Sample
        Its ``image``, its ``lit`` and ``shadow`` strokes, and its ``truth``. The real photos have
        no truth.

    Raises
    ------
    DeshadowError
        If there is no such sample. The message lists the names.
    """
    folders = (sample_folder() / "real", sample_folder())
    places = {path.stem: folder for folder in folders for path in sorted(folder.glob("image/*"))}
    if name not in places:
        raise DeshadowError(f"There is no sample {name!r}. Choose from {', '.join(places)}.")
    return read_sample(places[name], name)
