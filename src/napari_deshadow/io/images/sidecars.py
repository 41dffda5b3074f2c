"""The files beside a photo that belong to it: world files, projections, RPCs and metadata.

A sidecar's kind is what its name adds to the photo's stem, or to its whole name.
"""

import os
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.errors import DeshadowError
from .maps.vrt import is_vrt, vrt_sources
from .metadata import Extra, Metadata
from .tags.xmp import clean_xmp, with_orientation

WORLD, AUXILIARY, MASK, OVERVIEWS = "world", ".aux.xml", ".msk", ".ovr"
WORLD_KINDS = (WORLD, ".wld")
WHOLE_NAME = "+"  # begins the other kinds that follow the photo's whole name
WHOLE_NAME_KINDS = (AUXILIARY, MASK, OVERVIEWS, WHOLE_NAME)
GEOREFERENCING_KINDS = (*WORLD_KINDS, ".prj", ".rpb", ".rpc", "_rpc.txt", ".tab", "+.points")
DESCRIPTIVE_KINDS = (
    ".imd", ".xmp", "+.xmp", "+.xml", ".qml", ".qmd", ".att", ".eph", ".geo", ".pvl",
    "_metadata.txt", "_metadata.xml", "_mtl.txt",
)  # fmt: skip
"""These do not count pixels."""
KNOWN_KINDS = (*GEOREFERENCING_KINDS, AUXILIARY, MASK, OVERVIEWS, *DESCRIPTIVE_KINDS)
# These name their photo inside, or hold its overviews.
NEVER_COPIED = (".aux", "+.aux", ".rrd", ".til", "+.msk.ovr", "+.ovr.aux.xml", "+.msk.aux.xml")
# A map program trusts these, and they describe the pixels with the shadow.
STATISTICS = re.compile(
    rb'[ \t]*<(MDI key|Item name)="STATISTICS_[^>]*>[^<]*</\w+>\s?|<Histograms>.*?</Histograms>',
    re.S,
)


def sidecar_label(kind: str) -> str:
    """What a warning calls a sidecar."""
    return "the world file" if kind in WORLD_KINDS else f"the {kind.removeprefix(WHOLE_NAME)} file"


def _candidate_paths(photo: Path, kind: str) -> list[Path]:
    """The names that a sidecar may have, the usual one first."""
    ending = photo.suffix.lower()
    if kind == WORLD:
        endings = [ending[:2] + ending[-1] + "w", ending + "w"] if ending else []
    else:
        endings = [kind.removeprefix(WHOLE_NAME)]
    after_ending = kind.startswith(WHOLE_NAME_KINDS)
    if photo.suffix.isupper() and not after_ending:
        endings = [it.upper() for it in endings]
    stem = photo.name if after_ending else photo.stem
    spellings = (it for own in endings for it in (own, own.upper(), own.lower(), _mixed_case(own)))
    return [photo.with_name(stem + it) for it in dict.fromkeys(spellings)]


def _mixed_case(ending: str) -> str:
    """Such as _RPC.txt and _MTL.txt."""
    word, dot, rest = ending.partition(".")
    return word.upper() + dot + rest.lower()


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # the name is too long
        return False


def find_sidecars(photo: Path) -> dict[str, Path]:
    """The sidecars of the known kinds that exist, by kind."""
    places = [
        (kind, place) for kind in KNOWN_KINDS for place in _candidate_paths(photo, kind)[::-1]
    ]
    return {kind: place for kind, place in places if place != photo and _is_file(place)}


def _kind_of(place: Path, photo: Path) -> str | None:
    """A file's kind as its name spells it, if it is named after the photo."""
    for start, mark in ((photo.name, WHOLE_NAME), (photo.stem, "")):
        rest = place.name[len(start) :]
        if place.name.casefold().startswith(start.casefold()) and rest[:1] in (".", "_", "-"):
            return mark + rest
    return None


def _find_all_sidecars(photo: Path, listed: Iterable[Path]) -> dict[str, Path]:
    """The known sidecars, and those that GDAL lists. Copies keep the spelling of their kind."""
    found = {}
    for kind, place in find_sidecars(photo).items():
        fixed = kind in (*WORLD_KINDS, AUXILIARY, MASK, OVERVIEWS)
        found[kind if fixed else _kind_of(place, photo) or kind] = place
    known = {place.name.casefold() for place in (photo, *found.values())}
    for place in listed:
        if place.name.casefold() not in known and (own := _kind_of(place, photo)):
            found[own] = place
    return found


def _orient_world_file(text: bytes, orientation: int, size: tuple[int, int]) -> bytes:
    """A world file counts the pixels as they are stored. This one counts them upright."""
    across, down, origin = np.array(text.replace(b",", b".").split()[:6], float).reshape(3, 2)
    if orientation > 4:
        across, down = down, across
    if orientation in (2, 3, 6, 7):
        origin, across = origin + (size[1] - 1) * across, -across
    if orientation in (3, 4, 7, 8):
        origin, down = origin + (size[0] - 1) * down, -down
    return "".join(f"{value + 0.0!r}\n" for value in np.r_[across, down, origin].tolist()).encode()


def _content_for_result(kind: str, content: bytes, metadata: Metadata) -> bytes:
    """A sidecar as it must read beside the upright result. Raises `ValueError` if it cannot."""
    kind, turn = kind.lower(), metadata.orientation
    if kind.endswith(".xmp"):
        return clean_xmp(with_orientation(content, 1) if turn > 1 else content)
    if turn == 1 or kind in (".prj", *DESCRIPTIVE_KINDS):
        return STATISTICS.sub(b"", content) if kind == AUXILIARY else content
    if kind not in WORLD_KINDS or not metadata.size:
        raise ValueError("it counts the pixels as they are stored")
    return _orient_world_file(content, turn, metadata.size)


def with_sidecars(
    metadata: Metadata, photo: Path, *, but: Collection[str] = (), only_unplaced: bool = False
) -> Metadata:
    """Add a photo's sidecars to its metadata, and note the files that belong to it.

    Parameters
    ----------
    metadata : Metadata
    photo : Path
    but : kinds, optional
        These are not true of the result.
    only_unplaced : bool
        The result gets its position from GDAL's reading, and needs no sidecar for that.
    """
    info = metadata.map
    listed = info.files if info else ()
    found = _find_all_sidecars(photo, () if only_unplaced else listed)
    kept, lost, replaced = [], [], []
    for kind, place in found.items():
        if kind == OVERVIEWS:
            lost.append("the .ovr file (build its overviews again)")
        elif kind in but or kind.lower() in NEVER_COPIED:
            replaced.append(sidecar_label(kind))
        elif not only_unplaced or kind.lower() in DESCRIPTIVE_KINDS:
            try:
                kept.append((kind, _content_for_result(kind, place.read_bytes(), metadata)))
            except (OSError, ValueError):
                (replaced if place.absolute() in listed else lost).append(sidecar_label(kind))
    if info:
        known = {place.name.casefold() for place in (photo, *found.values())}
        others = [it.name for it in listed if it.name.casefold() not in known and not only_unplaced]
        info = replace(
            info, uncopied_sidecars=(*replaced, *(f"the file {name}" for name in others))
        )
    return replace(
        metadata,
        map=info,
        sidecars=tuple(kept),
        extras=(*metadata.extras, *map(Extra, lost)),
        files=tuple(dict.fromkeys(it.absolute() for it in (photo, *found.values(), *listed))),
    )


def files_of(path: Path) -> list[Path]:
    """List an input's file, its sidecars, and the sources of a VRT with theirs."""
    files = [path, *(vrt_sources(path) if is_vrt(path) else ())]
    return [it for file in files for it in (file, *find_sidecars(file).values())]


class FileSet:
    """Knows its files under any name: through links, and on disks that ignore letter case."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._keys = set(map(self._key, files))

    @staticmethod
    def _key(path: Path) -> object:
        try:
            status = path.stat()
        except OSError:
            return os.path.realpath(path)
        return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)

    def __contains__(self, path: Path) -> bool:
        return self._key(path) in self._keys


def protected_files(result: Path, metadata: Metadata) -> FileSet:
    """The files that writing a result must not touch.

    A result that is asked to replace its photo takes over the photo's sidecars too.
    """
    marks = [file for path in metadata.marks for file in files_of(path)]
    if not metadata.files or result in FileSet(metadata.files[:1]):
        return FileSet(marks)
    # A new world file under a name that the photo answers to would move the photo.
    worlds = [place for kind in WORLD_KINDS for place in _candidate_paths(metadata.files[0], kind)]
    sources = metadata.files[1:] if metadata.format == "GDAL" else ()
    theirs = [place for source in sources for place in find_sidecars(source).values()]
    return FileSet([*marks, *metadata.files, *worlds, *theirs])


def refuse_inputs(targets: Iterable[Path], inputs: FileSet) -> None:
    """Raise if any target belongs to an input."""
    for target in targets:
        if target in inputs:
            raise DeshadowError(
                f"{target} belongs to an input, and is never replaced. Write under another name."
            )


def plan_sidecars(
    photo: Path, metadata: Metadata, overwrite: bool, lost: list[str] | None = None
) -> dict[Path, bytes]:
    """Return the sidecars that must be written beside a result.

    None of them, nor the result, may belong to an input. A sidecar that is left out for that
    reason is added to ``lost``. Any other file is replaced only with ``overwrite``.
    """
    protected, due = protected_files(photo, metadata), {}
    refuse_inputs([photo], protected)
    for kind, content in metadata.sidecars:
        if kind.lower() == ".tab" and metadata.name:  # it names its photo
            content = content.replace(
                os.fsencode(f'"{metadata.name}"'), os.fsencode(f'"{photo.name}"')
            )
        places = _candidate_paths(photo, kind)
        present = next(filter(_is_file, places), None)
        if present and present.read_bytes() == content:
            continue
        choices = [present or places[0]]
        if kind in WORLD_KINDS:  # map programs prefer the format's own ending to .wld
            choices += _candidate_paths(photo, WORLD)
        if (place := next((it for it in choices if it not in protected), None)) is None:
            if lost is not None:
                lost.append(f"{sidecar_label(kind)} (its name is an input's)")
        elif place not in due and not (place.is_file() and place.read_bytes() == content):
            if place.exists() and not overwrite:
                raise DeshadowError(
                    f"{place} exists. Pass --overwrite (overwrite=True) to replace it."
                )
            due[place] = content
    return due


def stale_sidecars(photo: Path, metadata: Metadata) -> dict[str, Path]:
    """The files from before that map programs would take for a result's, by kind."""
    carried = {kind.lower() for kind, _ in metadata.sidecars}
    if ".wld" in carried and photo.with_suffix(".wld") in FileSet(metadata.files):
        carried.add(WORLD)  # it may stand in for a .wld file that is the input's
    found = find_sidecars(photo).items()
    return {kind: place for kind, place in found if kind not in (*carried, *DESCRIPTIVE_KINDS)}
