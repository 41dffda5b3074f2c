"""Find a pretrained encoder's weights on this machine, or download them.

A folder that the user names is the only source if there is one. Otherwise the weights come from the
cache of huggingface_hub, and are downloaded into it if need be. Each file is checked against its
SHA-256 whenever it is read.
"""

import hashlib
import os
import tempfile
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.types import Progress, no_progress
from ..atomic import PathLike
from ..datasets.download import cache_folder

FILE = "model.safetensors"  # the name of the weights in a repository on the hub
FOLDER_VARIABLE = "DESHADOW_ENCODER"


@dataclass(frozen=True)
class PretrainedModel:
    """A model on the Hugging Face Hub, whose weights are in its ``model.safetensors``."""

    name: str
    """The repository on the hub."""
    revision: str
    """The commit that is asked for."""
    sha256: str
    """The checksum of the file of weights."""
    size: int
    """The file's length in bytes."""
    local_name: str
    """The file's name in a folder that the user names."""


RESNET = PretrainedModel(
    name="timm/resnet18.a1_in1k",
    revision="491b427b45c94c7fb0e78b5474cc919aff584bbf",
    sha256="80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612",
    size=46_807_446,
    local_name=FILE,
)
DINOV2 = PretrainedModel(
    name="facebook/dinov2-small",
    revision="ed25f3a31f01632728cabb09d1542f84ab7b0056",
    sha256="ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
    size=88_249_960,
    local_name="dinov2-small.safetensors",
)


class CacheError(DeshadowError):
    """The hub's cache cannot be written."""


def named_folder(folder: PathLike | None = None) -> Path | None:
    """Return the folder that the argument or ``DESHADOW_ENCODER`` names, if either does."""
    named = folder or os.getenv(FOLDER_VARIABLE)
    return Path(named).expanduser() if named else None


def hub_cache() -> Path:
    """Return the cache of huggingface_hub, by that library's rules but without its slow import."""
    caches = os.getenv("XDG_CACHE_HOME") or "~/.cache"
    home = os.getenv("HF_HOME") or f"{caches}/huggingface"
    cache = os.getenv("HF_HUB_CACHE") or os.getenv("HUGGINGFACE_HUB_CACHE") or f"{home}/hub"
    return Path(os.path.expandvars(cache)).expanduser()


def _cached_files(model: PretrainedModel) -> list[Path]:
    """List the copies that may be the model's: any revision will do if its checksum is right."""
    flat_name = model.name.replace("/", "--")
    snapshots = hub_cache() / f"models--{flat_name}" / "snapshots"
    # The package's own cache may hold a copy that an earlier release downloaded.
    files = [snapshots / model.revision / FILE, cache_folder() / flat_name / FILE]
    with suppress(OSError):
        files += sorted(set(snapshots.glob(f"*/{FILE}")) - set(files))
    return files


def _read_checked(path: Path, model: PretrainedModel) -> bytes:
    """Return a file's content, or raise if it cannot be read or is not the model's."""
    try:
        with path.open("rb") as file:
            data = file.read(model.size + 1)
    except OSError as error:
        raise DeshadowError(f"Cannot read {path}: {error.strerror}.") from error
    if hashlib.sha256(data).hexdigest() != model.sha256:
        raise DeshadowError(f"{path} is damaged, or is not the file of {model.name}.")
    return data


def _discard(path: Path) -> None:
    """Delete a damaged file from the hub's cache, where it is a link to its content."""
    for file in (path.resolve(), path):
        with suppress(OSError):
            file.unlink()


def _download(
    model: PretrainedModel, cache: Path, progress: Progress, *, replace: bool = False
) -> tuple[Path, bytes]:
    """Download the weights into a hub cache, and return their path and their checked content."""
    from .hub import download_file  # a run whose files are cached does not pay for this import

    try:
        path = download_file(
            model.name,
            FILE,
            revision=model.revision,
            size=model.size,
            cache=cache,
            replace=replace,
            progress=progress,
        )
    except OSError as error:
        raise CacheError(
            f"Cannot keep {model.name} in {cache}: {error.strerror}. "
            "Set HF_HOME to a folder that can be written."
        ) from error
    try:
        return path, _read_checked(path, model)
    except DeshadowError as error:
        _discard(path)
        raise DeshadowError(
            f"The download of {model.name} failed its checksum, and was dropped."
        ) from error


def _find_or_download(
    folder: PathLike | None, model: PretrainedModel, progress: Progress
) -> tuple[Path, bytes]:
    """Return the path and the content of a file whose checksum is right."""
    named = named_folder(folder)
    if named:
        path = named / model.local_name
        return path, _read_checked(path, model)
    damage = ""  # the message about the first damaged copy
    for path in _cached_files(model):
        try:
            return path, _read_checked(path, model)
        except DeshadowError as error:
            if isinstance(error.__cause__, OSError):  # there is no such copy
                continue
            damage = damage or f"{error} "
            if path.parent.name == model.revision:
                _discard(path)  # older releases of huggingface_hub would not replace it
    try:
        return _download(model, hub_cache(), progress, replace=bool(damage))
    except CacheError:
        raise
    except DeshadowError as error:
        raise DeshadowError(f"{damage}{error}") from error


def fetch_encoder(
    folder: PathLike | None = None,
    *,
    model: PretrainedModel = RESNET,
    progress: Progress = no_progress,
) -> Path:
    """Make sure that an encoder's file is on this machine, and return its path.

    It takes the arguments of `read_encoder`. Here a cache that cannot be written is an error.
    """
    return _find_or_download(folder, model, progress)[0]


def read_encoder(
    folder: PathLike | None = None,
    *,
    model: PretrainedModel = RESNET,
    progress: Progress = no_progress,
) -> bytes:
    """Return an encoder's file, checked against its SHA-256.

    Parameters
    ----------
    folder : path, optional
        A folder that holds the file under ``model.local_name``. By default it is the one that
        ``DESHADOW_ENCODER`` names. With neither, the file comes from the cache, and is downloaded
        if it is missing or damaged there. With a named folder nothing is downloaded.
    model : PretrainedModel
        `RESNET` or `DINOV2`.
    progress : callable
        Called as ``progress(label, fraction)``. Raise from it to cancel.

    Returns
    -------
    bytes
        The content of the safetensors file.

    Raises
    ------
    DeshadowError
        If the file cannot be read or downloaded, or is damaged.
    """
    try:
        return _find_or_download(folder, model, progress)[1]
    except CacheError as error:
        # With a cache that cannot be written, download for this process alone.
        try:
            with tempfile.TemporaryDirectory(prefix="deshadow-") as scratch:
                data = _download(model, Path(scratch), progress)[1]
        except (CacheError, OSError):
            raise error from None
        warnings.warn(f"{error} The encoder will download again.", DeshadowWarning, stacklevel=2)
        return data
