"""Find, read and copy sidecars: the files beside a photo that belong to it.

World files, projections, RPCs (rational polynomial coefficients) and XMP files are sidecars. Each
has a *kind*, which says how its name follows from the photo's. For the photo a.tif:

- The kind ".prj" is a.prj, and "_rpc.txt" is a_rpc.txt or a_RPC.txt.
- The kind "+.xml" is a.tif.xml. GDAL's ".aux.xml", ".msk" and ".ovr" follow the whole name too.
- The kind "world" is a.tfw or a.tifw.

This module also makes sure that no output replaces a file that belongs to an input.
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

WORLD = "world"
"""A world file whose ending follows from the photo's, such as .tfw or .jgw."""
AUXILIARY = ".aux.xml"
"""GDAL's own sidecar, for what a format has no place for."""
MASK = ".msk"
"""GDAL's mask of valid pixels."""
OVERVIEWS = ".ovr"
"""GDAL's reduced copies of the photo."""
WHOLE_NAME = "+"
"""The prefix of any other kind that is added to the photo's whole name, and not to its stem."""

WORLD_KINDS = (WORLD, ".wld")
WHOLE_NAME_KINDS = (AUXILIARY, MASK, OVERVIEWS, WHOLE_NAME)
"""A kind that starts with one of these is added to the photo's whole name."""
GEOREFERENCING_KINDS = (*WORLD_KINDS, ".prj", ".rpb", ".rpc", "_rpc.txt", ".tab", "+.points")
"""The kinds that place the photo on a map."""
DESCRIPTIVE_KINDS = (
    ".imd", ".xmp", "+.xmp", "+.xml", ".qml", ".qmd", ".att", ".eph", ".geo", ".pvl",
    "_metadata.txt", "_metadata.xml", "_mtl.txt",
)  # fmt: skip
"""The kinds that are copied even if the photo is turned or resized."""
KNOWN_KINDS = (*GEOREFERENCING_KINDS, AUXILIARY, MASK, OVERVIEWS, *DESCRIPTIVE_KINDS)
NEVER_COPIED = (".aux", "+.aux", ".rrd", ".til", "+.msk.ovr", "+.ovr.aux.xml", "+.msk.aux.xml")
"""The kinds that contain the photo's file name or its overviews, and would be wrong in a copy."""
STATISTICS = re.compile(
    rb'[ \t]*<(MDI key|Item name)="STATISTICS_[^>]*>[^<]*</\w+>\s?|<Histograms>.*?</Histograms>',
    re.S,
)
"""GDAL's band statistics. They describe the pixels with the shadow, and map programs trust them."""


def sidecar_label(kind: str) -> str:
    """Return what a warning calls a kind of sidecar."""
    return "the world file" if kind in WORLD_KINDS else f"the {kind.removeprefix(WHOLE_NAME)} file"


def _mixed_case(ending: str) -> str:
    """Return an ending in upper case before its dot and in lower case after it, as in _RPC.txt."""
    word, dot, extension = ending.partition(".")
    return word.upper() + dot + extension.lower()


def _candidate_paths(photo: Path, kind: str) -> list[Path]:
    """Return the paths that a photo's sidecar of one kind may have, the usual one first."""
    suffix = photo.suffix.lower()
    if kind != WORLD:
        endings = [kind.removeprefix(WHOLE_NAME)]
    elif suffix:
        # For .tif, these are .tfw and .tifw.
        endings = [suffix[:2] + suffix[-1] + "w", suffix + "w"]
    else:
        endings = []
    follows_whole_name = kind.startswith(WHOLE_NAME_KINDS)
    if photo.suffix.isupper() and not follows_whole_name:
        endings = [ending.upper() for ending in endings]
    spellings = []
    for ending in endings:
        spellings += [ending, ending.upper(), ending.lower(), _mixed_case(ending)]
    stem = photo.name if follows_whole_name else photo.stem
    return [photo.with_name(stem + spelling) for spelling in dict.fromkeys(spellings)]


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # The added ending has made the name too long.
        return False


def find_sidecars(photo: Path) -> dict[str, Path]:
    """Return a photo's existing sidecars of the known kinds, by kind."""
    sidecars = {}
    for kind in KNOWN_KINDS:
        for path in _candidate_paths(photo, kind):
            if path != photo and _is_file(path):
                sidecars[kind] = path
                break
    return sidecars


def _kind_of(sidecar: Path, photo: Path) -> str | None:
    """Return a file's kind in its own letter case, or None if it is not named after the photo."""
    for start, prefix in ((photo.name, WHOLE_NAME), (photo.stem, "")):
        ending = sidecar.name[len(start) :]
        if sidecar.name.casefold().startswith(start.casefold()) and ending[:1] in (".", "_", "-"):
            return prefix + ending
    return None


def _find_all_sidecars(photo: Path, gdal_files: Iterable[Path]) -> dict[str, Path]:
    """Return the known sidecars and those that GDAL lists, by kind.

    The kinds keep the letter case of the files, so that the copies are spelt in the same way.
    """
    sidecars = {}
    for kind, path in find_sidecars(photo).items():
        # These kinds are looked up by their constants, so they must keep that spelling.
        if kind not in (*WORLD_KINDS, AUXILIARY, MASK, OVERVIEWS):
            kind = _kind_of(path, photo) or kind
        sidecars[kind] = path
    known_names = {path.name.casefold() for path in (photo, *sidecars.values())}
    for path in gdal_files:
        other_kind = _kind_of(path, photo)
        if other_kind and path.name.casefold() not in known_names:
            sidecars[other_kind] = path
    return sidecars


def _orient_world_file(text: bytes, orientation: int, size: tuple[int, int]) -> bytes:
    """Convert a world file of the stored pixels into one of the upright (height, width) pixels."""
    # The six numbers are three (x, y) vectors. The centre of a pixel lies at
    #     origin + column * column_step + row * row_step.
    # Some programs write decimal commas.
    numbers = text.replace(b",", b".").split()[:6]
    column_step, row_step, origin = np.array(numbers, float).reshape(3, 2)
    height, width = size
    # Transpose and flip, as `upright` does to the pixels.
    if orientation > 4:
        column_step, row_step = row_step, column_step
    if orientation in (2, 3, 6, 7):
        origin = origin + (width - 1) * column_step
        column_step = -column_step
    if orientation in (3, 4, 7, 8):
        origin = origin + (height - 1) * row_step
        row_step = -row_step
    values = np.concatenate([column_step, row_step, origin]).tolist()
    # Adding 0.0 turns -0.0 into 0.0.
    return "".join(f"{value + 0.0!r}\n" for value in values).encode()


def _content_for_result(kind: str, content: bytes, metadata: Metadata) -> bytes:
    """Adapt a sidecar's content to the upright result. Raise `ValueError` if that is impossible."""
    kind = kind.lower()
    orientation = metadata.orientation
    if kind.endswith(".xmp"):
        return clean_xmp(with_orientation(content, 1) if orientation > 1 else content)
    if orientation == 1 or kind in (".prj", *DESCRIPTIVE_KINDS):
        return STATISTICS.sub(b"", content) if kind == AUXILIARY else content
    if kind not in WORLD_KINDS or not metadata.size:
        raise ValueError("it counts the pixels as they are stored")
    return _orient_world_file(content, orientation, metadata.size)


def with_sidecars(
    metadata: Metadata,
    photo: Path,
    *,
    exclude: Collection[str] = (),
    only_descriptive: bool = False,
) -> Metadata:
    """Read a photo's sidecars into its metadata, and note all the files that belong to it.

    Parameters
    ----------
    metadata : Metadata
        The photo's metadata. If it has a `map`, the files that GDAL lists count as sidecars too.
    photo : Path
        The photo's file.
    exclude : collection of str, optional
        Kinds that are not to be copied, because they would be wrong for the result.
    only_descriptive : bool, optional
        Copy only the `DESCRIPTIVE_KINDS`, because the result's own tags will hold its position.

    Returns
    -------
    Metadata
        With `sidecars` and `files` set. A sidecar that cannot be copied is noted in
        `MapInfo.uncopied_sidecars` if GDAL has read its content, and otherwise as a lost `Extra`.
    """
    info = metadata.map
    gdal_files = info.files if info else ()
    sidecars = _find_all_sidecars(photo, () if only_descriptive else gdal_files)
    copied = []
    uncopied = []
    lost = []
    for kind, path in sidecars.items():
        if kind == OVERVIEWS:
            lost.append(Extra("the .ovr file (build its overviews again)"))
        elif kind in exclude or kind.lower() in NEVER_COPIED:
            uncopied.append(sidecar_label(kind))
        elif not only_descriptive or kind.lower() in DESCRIPTIVE_KINDS:
            try:
                copied.append((kind, _content_for_result(kind, path.read_bytes(), metadata)))
            except (OSError, ValueError):
                if path.absolute() in gdal_files:
                    uncopied.append(sidecar_label(kind))
                else:
                    lost.append(Extra(sidecar_label(kind)))

    if info:
        if not only_descriptive:
            # GDAL also reads files that are not named after the photo, such as Landsat's _MTL.txt.
            known_names = {path.name.casefold() for path in (photo, *sidecars.values())}
            for path in gdal_files:
                if path.name.casefold() not in known_names:
                    uncopied.append(f"the file {path.name}")
        info = replace(info, uncopied_sidecars=tuple(uncopied))
    files = [path.absolute() for path in (photo, *sidecars.values(), *gdal_files)]
    return replace(
        metadata,
        map=info,
        sidecars=tuple(copied),
        extras=(*metadata.extras, *lost),
        files=tuple(dict.fromkeys(files)),
    )


def input_files(path: Path) -> list[Path]:
    """Return an input's file and its sidecars. For a VRT, add its sources and their sidecars."""
    rasters = [path, *vrt_sources(path)] if is_vrt(path) else [path]
    files = []
    for raster in rasters:
        files += [raster, *find_sidecars(raster).values()]
    return files


class FileSet:
    """A set of files that recognises them through links, and on disks that ignore letter case."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._keys = {self._key(path) for path in files}

    @staticmethod
    def _key(path: Path) -> object:
        """Identify a file by its device and inode, or by its real path if it has no inode."""
        try:
            status = path.stat()
        except OSError:
            return os.path.realpath(path)
        return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)

    def __contains__(self, path: Path) -> bool:
        return self._key(path) in self._keys


def protected_files(result: Path, metadata: Metadata) -> FileSet:
    """Return the files that must not be touched when a result is written.

    They are the files of the photo and of its marks, with their sidecars. If the result is to
    replace the photo itself, it may replace the photo's sidecars too.
    """
    protected = [file for path in metadata.marks for file in input_files(path)]
    if not metadata.files or result in FileSet(metadata.files[:1]):
        return FileSet(protected)
    photo, *companions = metadata.files
    protected += metadata.files
    # Even names that do not exist yet are protected: a new world file there would move the photo.
    for kind in WORLD_KINDS:
        protected += _candidate_paths(photo, kind)
    if metadata.format == "GDAL":
        # A mosaic's tiles have sidecars of their own.
        for path in companions:
            protected += find_sidecars(path).values()
    return FileSet(protected)


def refuse_inputs(targets: Iterable[Path], inputs: FileSet) -> None:
    """Raise `DeshadowError` if any of the files to be written is among the inputs."""
    for target in targets:
        if target in inputs:
            raise DeshadowError(
                f"{target} belongs to an input, and is never replaced. Write under another name."
            )


def plan_sidecars(
    photo: Path, metadata: Metadata, overwrite: bool, lost: list[str] | None = None
) -> dict[Path, bytes]:
    """Decide which sidecars to write beside a result. Nothing is written, so this is also a check.

    Parameters
    ----------
    photo : Path
        The result's file.
    metadata : Metadata
        The source's metadata.
    overwrite : bool
        Whether an existing sidecar may be replaced. One that belongs to an input never is.
    lost : list of str, optional
        A label is appended for each sidecar that is left out because an input has its name.

    Returns
    -------
    dict
        The content of each sidecar, by its path. Those that already have it are left out.

    Raises
    ------
    DeshadowError
        If the result belongs to an input, or if a sidecar exists and may not be replaced.
    """
    protected = protected_files(photo, metadata)
    refuse_inputs([photo], protected)
    planned = {}
    for kind, content in metadata.sidecars:
        if kind.lower() == ".tab" and metadata.name:
            # A MapInfo table contains its photo's file name.
            old_name = os.fsencode(f'"{metadata.name}"')
            content = content.replace(old_name, os.fsencode(f'"{photo.name}"'))
        candidates = _candidate_paths(photo, kind)
        existing = next(filter(_is_file, candidates), None)
        if existing and existing.read_bytes() == content:
            continue

        choices = [existing or candidates[0]]
        if kind in WORLD_KINDS:
            # If a.wld is an input's, a.pgw will do: map programs prefer the format's own ending.
            choices += _candidate_paths(photo, WORLD)
        path = next((choice for choice in choices if choice not in protected), None)
        if path is None:
            if lost is not None:
                lost.append(f"{sidecar_label(kind)} (its name is an input's)")
            continue
        if path in planned or (path.is_file() and path.read_bytes() == content):
            continue
        if path.exists() and not overwrite:
            raise DeshadowError(f"{path} exists. Pass --overwrite (overwrite=True) to replace it.")
        planned[path] = content
    return planned


def stale_sidecars(photo: Path, metadata: Metadata) -> dict[str, Path]:
    """Return, by kind, the older files that map programs would take for a result's sidecars."""
    harmless_kinds = {kind.lower() for kind, _ in metadata.sidecars}
    if ".wld" in harmless_kinds and photo.with_suffix(".wld") in FileSet(metadata.files):
        # The .wld name is the input's, so `plan_sidecars` uses the format's own ending.
        harmless_kinds.add(WORLD)
    harmless_kinds.update(DESCRIPTIVE_KINDS)
    return {kind: path for kind, path in find_sidecars(photo).items() if kind not in harmless_kinds}
