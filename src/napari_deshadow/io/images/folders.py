"""Find the pictures in a folder, and match them by name."""

import mimetypes
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from ...core.errors import DeshadowError
from ..atomic import PathLike
from ..datasets.attributes import case_key
from .metadata import PHOTO_SUFFIXES, RAW_SUFFIXES
from .reading import HEAD_BYTES, detect_format
from .sidecars import MASK, OVERVIEWS, find_sidecars

Listing = dict[str, list[Path]]
"""Pictures by `case_key`. Two files may share a key, which is an error for that case alone."""


def _visible_entries(folder: PathLike) -> list[Path]:
    try:
        return sorted(path for path in Path(folder).iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise DeshadowError(f"Cannot read the folder {folder}: {error.strerror}.") from error


def subfolders(folder: PathLike) -> list[Path]:
    """A folder's visible folders, in order."""
    return [path for path in _visible_entries(folder) if path.is_dir()]


def list_pictures(folder: PathLike | None, endings: tuple[str, ...] = ()) -> Listing:
    """A folder's pictures. One of ``endings``, such as ``_free``, is no part of a name."""
    found = defaultdict(list)
    for path in _visible_entries(folder) if folder else ():
        if path.suffix.lower() in PHOTO_SUFFIXES and not path.is_dir():
            key = case_key(path.name)
            key = next((key.removesuffix(end) for end in endings if key.endswith(end)), key)
            found[case_key(key)].append(path)
    # A camera may save each photo twice, and the developed one is what its owner has marked.
    return {
        key: [path for path in paths if path.suffix.lower() not in RAW_SUFFIXES] or paths
        for key, paths in found.items()
    }


def other_files(folder: PathLike, listing: Listing) -> list[Path]:
    """A folder's visible files that are neither in a listing nor sidecars of one that is."""
    photos = [path for paths in listing.values() for path in paths]
    known = {*photos, *(place for path in photos for place in find_sidecars(path).values())}
    names = {path.name.casefold() for path in known}
    return [
        it for it in _visible_entries(folder) if it.name.casefold() not in names and not it.is_dir()
    ]


def why_unread(path: Path) -> str | None:
    """For a picture under an ending that is not taken, what to do. None for any other file."""
    if path.suffix.lower() in (*RAW_SUFFIXES, OVERVIEWS, MASK):
        return None
    with suppress(OSError), path.open("rb") as file:
        if (
            kind := detect_format(file.read(HEAD_BYTES))
        ) and kind != "BMP":  # text may begin as it does
            return f"It holds {kind}, under an ending that is not known. Rename it."
    if (mimetypes.guess_type(path.name)[0] or "").startswith("image/"):
        return f"Pictures that end in {path.suffix} are not supported. Save it as PNG or TIFF."
    return None


def only(paths: list[Path] | None, missing: str) -> Path:
    """The one file that goes by a name."""
    if not paths:
        raise DeshadowError(missing)
    if len(paths) > 1:
        raise DeshadowError(f"{paths[0]} and {paths[1].name} share a name. Keep one of them.")
    return paths[0]
