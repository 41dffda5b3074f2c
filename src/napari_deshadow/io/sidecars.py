"""The files beside a photo that place it on a map: world files, projections, and GDAL's own."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.errors import DeshadowError
from .metadata import Extra, Metadata

WORLD, AUXILIARY, MASK, OVERVIEWS = "world", ".aux.xml", ".msk", ".ovr"
LABELS = {
    WORLD: "the world file", ".wld": "the world file", ".prj": "the .prj file",
    ".rpb": "the .rpb file", AUXILIARY: "the .aux.xml file", MASK: "the .msk file",
}  # fmt: skip
AFTER_THE_ENDING = (AUXILIARY, MASK, OVERVIEWS)
# A map program trusts these, and they describe the pixels with the shadow.
STATISTICS = re.compile(
    rb'[ \t]*<(MDI key|Item name)="STATISTICS_[^>]*>[^<]*</\w+>\s?|<Histograms>.*?</Histograms>',
    re.S,
)


def _places(photo: Path, kind: str) -> list[Path]:
    """The names that a sidecar may have, the usual one first."""
    ending = photo.suffix.lower()
    if kind == WORLD:
        endings = [ending[:2] + ending[-1] + "w", ending + "w"] if ending else []
    else:
        endings = [kind]
    if photo.suffix.isupper() and kind not in AFTER_THE_ENDING:
        endings = [it.upper() for it in endings]
    stem = photo.name if kind in AFTER_THE_ENDING else photo.stem
    return [photo.with_name(stem + it) for own in endings for it in (own, own.swapcase())]


def find_sidecars(photo: Path) -> dict[str, Path]:
    """The sidecars that exist, by kind."""
    kinds = (*LABELS, OVERVIEWS)
    places = [(kind, place) for kind in kinds for place in _places(photo, kind)[::-1]]
    return {kind: place for kind, place in places if place != photo and place.is_file()}


def _turned_world(text: bytes, orientation: int, size: tuple[int, int]) -> bytes:
    """A world file counts the pixels as they are stored. This one counts them upright."""
    across, down, origin = np.array(text.replace(b",", b".").split()[:6], float).reshape(3, 2)
    if orientation > 4:
        across, down = down, across
    if orientation in (2, 3, 6, 7):
        origin, across = origin + (size[1] - 1) * across, -across
    if orientation in (3, 4, 7, 8):
        origin, down = origin + (size[0] - 1) * down, -down
    return "".join(f"{value + 0.0!r}\n" for value in np.r_[across, down, origin].tolist()).encode()


def with_sidecars(metadata: Metadata, photo: Path) -> Metadata:
    """Add a photo's sidecars to its metadata."""
    kept, lost, turn = [], [], metadata.orientation
    for kind, place in find_sidecars(photo).items():
        if kind == OVERVIEWS:
            lost.append("the .ovr file (build its overviews again)")
            continue
        try:
            content = place.read_bytes()
            if turn > 1 and kind != ".prj":
                if kind not in (WORLD, ".wld") or not metadata.size:
                    raise ValueError("it counts the pixels as they are stored")
                content = _turned_world(content, turn, metadata.size)
        except (OSError, ValueError):
            lost.append(LABELS[kind])
            continue
        kept.append((kind, STATISTICS.sub(b"", content) if kind == AUXILIARY else content))
    return replace(metadata, sidecars=tuple(kept), extras=(*metadata.extras, *map(Extra, lost)))


def plan_sidecars(photo: Path, metadata: Metadata, overwrite: bool) -> dict[Path, bytes]:
    """The sidecars that must be written beside a photo. Refuses to replace one unasked."""
    present, due = find_sidecars(photo), {}
    for kind, content in metadata.sidecars:
        place = present.get(kind) or _places(photo, kind)[0]
        if kind not in present or place.read_bytes() != content:
            if kind in present and not overwrite:
                raise DeshadowError(
                    f"{place} exists. Pass --overwrite (overwrite=True) to replace it."
                )
            due[place] = content
    return due
