"""List the pictures in a folder, so that photos, strokes and masks can be matched by name."""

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
"""Pictures by their `case_key`. If two share a key, only that case fails in `single_path`."""


def _visible_entries(folder: PathLike) -> list[Path]:
    try:
        return sorted(path for path in Path(folder).iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise DeshadowError(f"Cannot read the folder {folder}: {error.strerror}.") from error


def subfolders(folder: PathLike) -> list[Path]:
    """Return the folders in a folder, sorted by name and without the hidden ones."""
    return [path for path in _visible_entries(folder) if path.is_dir()]


def _picture_key(path: Path, endings: tuple[str, ...]) -> str:
    """Return a file's key, without the first of ``endings`` that it has."""
    key = case_key(path.name)
    for ending in endings:
        if key.endswith(ending):
            key = key.removesuffix(ending)
            break
    return case_key(key)


def list_pictures(folder: PathLike | None, endings: tuple[str, ...] = ()) -> Listing:
    """List a folder's pictures, which are recognised by their file endings.

    Parameters
    ----------
    folder : str, path-like or None
        Hidden files and subfolders are ignored. None gives an empty listing.
    endings : tuple of str, optional
        Ends of the names to ignore when matching. With ``("_free",)``, a_free.png matches a.jpg.

    Returns
    -------
    Listing
        A camera RAW file is left out if another picture has its name.

    Raises
    ------
    DeshadowError
        If the folder cannot be read.
    """
    if not folder:
        return {}
    paths_by_key = defaultdict(list)
    for path in _visible_entries(folder):
        if path.suffix.lower() in PHOTO_SUFFIXES and not path.is_dir():
            paths_by_key[_picture_key(path, endings)].append(path)
    listing = {}
    for key, paths in paths_by_key.items():
        # A camera may save each photo twice, and the user will have marked the developed one.
        developed = [path for path in paths if path.suffix.lower() not in RAW_SUFFIXES]
        listing[key] = developed or paths
    return listing


def other_files(folder: PathLike, listing: Listing) -> list[Path]:
    """Return a folder's visible files that are neither listed pictures nor their sidecars."""
    known_names = set()
    for photos in listing.values():
        for photo in photos:
            for path in (photo, *find_sidecars(photo).values()):
                known_names.add(path.name.casefold())
    return [
        path
        for path in _visible_entries(folder)
        if path.name.casefold() not in known_names and not path.is_dir()
    ]


def explain_unlisted_picture(path: Path) -> str | None:
    """Return advice for an unlisted file that seems to be a picture, or None for any other file."""
    if path.suffix.lower() in (*RAW_SUFFIXES, OVERVIEWS, MASK):
        return None
    with suppress(OSError), path.open("rb") as file:
        format_name = detect_format(file.read(HEAD_BYTES))
        # BMP's signature is only the letters "BM", with which a text file may begin too.
        if format_name and format_name != "BMP":
            return f"It holds {format_name}, under an ending that is not known. Rename it."
    media_type = mimetypes.guess_type(path.name)[0] or ""
    if media_type.startswith("image/"):
        return f"Pictures that end in {path.suffix} are not supported. Save it as PNG or TIFF."
    return None


def single_path(paths: list[Path] | None, missing: str) -> Path:
    """Return the single file of an entry in a `Listing`.

    Raises
    ------
    DeshadowError
        If there are several files, or, with the message ``missing``, if there is none.
    """
    if not paths:
        raise DeshadowError(missing)
    if len(paths) > 1:
        raise DeshadowError(f"{paths[0]} and {paths[1].name} share a name. Keep one of them.")
    return paths[0]
