"""Read a data set's folder, in our layout or in those of the authors, ISTD and SRD."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from ...core.errors import DeshadowError
from ..atomic import PathLike
from ..images.folders import Listing, list_pictures, only, subfolders
from .attributes import case_key, read_attributes
from .spots import Spot, read_spots

PARTS = ("image", "truth", "strokes", "mask")
SRD_TRUTH_ENDINGS = ("_no_shadow", "_shadow_free", "_free")
SHOT_NAME = re.compile(r"(.+)[_-]\d{1,2}")
"""A scene's name and the number of the shot: p12_1, or ISTD's 100-3."""


@dataclass(frozen=True)
class Case:
    """One photo, and the files that go with it."""

    name: str
    files: dict[str, list[Path]]
    """By part: image, truth, strokes and mask."""
    attributes: dict[str, int] = field(default_factory=dict)
    spots: tuple[Spot, ...] = ()

    @property
    def scene(self) -> str:
        """The name that shots of one scene share."""
        shot = SHOT_NAME.fullmatch(self.name)
        return shot[1] if shot else self.name

    def has(self, part: str) -> bool:
        """Whether the case has a file for a part."""
        return bool(self.files.get(part))

    def path(self, part: str) -> Path:
        """The file of a part."""
        return only(self.files.get(part), f"There is no {part} file for {self.files['image'][0]}.")


@dataclass(frozen=True)
class Dataset:
    """The cases of a folder, by name."""

    folder: Path
    layout: str
    cases: tuple[Case, ...]
    notes: tuple[str, ...]
    """Files and rows that belong to no case."""

    def with_truth(self) -> list[Case]:
        """The cases that can be scored."""
        if not (cases := [case for case in self.cases if case.has("truth")]):
            raise DeshadowError(f"{self.folder} has no shadow-free truth to score against.")
        return cases

    def scorable(self) -> list[Case]:
        """The cases with truth, or in a set that has none, those with labelled spots."""
        with_spots = [case for case in self.cases if case.spots]
        has_truth = any(case.has("truth") for case in self.cases)
        return with_spots if with_spots and not has_truth else self.with_truth()

    def remarks(self, scored: list[Case] | None = None) -> list[str]:
        """The notes, and the names of the cases that have no truth and are not ``scored``."""
        names = [c.name for c in self.cases if not c.has("truth") and c not in (scored or ())]
        return [
            *self.notes,
            *[f"No truth, so not scored ({len(names)}): {', '.join(names)}."] * bool(names),
        ]


def _find_authors_parts(folder: Path, inside: dict[str, Path]) -> dict[str, Listing]:
    """NAME_1, NAME_2 ... are shots of the scene whose truth is NAME_n."""
    files: Listing = {}
    for place in (folder, *(inside.get(name) for name in ("img", "gt", "original"))):
        files |= list_pictures(place)
    shots = {key: match[1] for key in files if (match := re.fullmatch(r"(.+)_\d+", key))}
    if not any(key.endswith("_n") for key in files):
        return {"image": {}}
    truth = {key: files[f"{scene}_n"] for key, scene in shots.items() if f"{scene}_n" in files}
    used = {f"{scene}_n" for scene in shots.values()}
    truth |= {key: paths for key, paths in files.items() if key not in shots and key not in used}
    return {"image": {key: files[key] for key in shots}, "truth": truth}


def _find_parts(folder: Path) -> tuple[str, dict[str, Listing]]:
    inside = {path.name.lower(): path for path in subfolders(folder)}
    marks = {
        "strokes": list_pictures(inside.get("strokes") or inside.get("in")),
        "mask": list_pictures(inside.get("mask") or inside.get("masks"), ("_mask",)),
    }
    if "image" in inside:
        return "standard", marks | {part: list_pictures(inside.get(part)) for part in PARTS[:2]}
    if "shadow" in inside:
        truth = list_pictures(inside.get("shadow_free"), SRD_TRUTH_ENDINGS)
        return "SRD", marks | {"image": list_pictures(inside["shadow"]), "truth": truth}
    splits = [name.removesuffix("_a") for name in inside if name.endswith("_a")]
    if len(splits) > 1:
        raise DeshadowError(f"{folder} mixes the splits {', '.join(splits)}. Give each a folder.")
    if splits:
        letters = {"image": "a", "mask": "b", "truth": "c"}
        return "ISTD", marks | {
            p: list_pictures(inside.get(f"{splits[0]}_{x}")) for p, x in letters.items()
        }
    return "authors'", marks | _find_authors_parts(folder, inside)


def read_dataset(folder: PathLike) -> Dataset:
    """List a data set's cases. No picture is opened yet."""
    folder = Path(folder).absolute()  # a cluster's workers have another working directory
    layout, parts = _find_parts(folder)
    if not parts["image"]:
        inner = ", ".join(path.name for path in subfolders(folder)[:5])
        raise DeshadowError(
            f"{folder} holds no data set: expected photos in image/, shadow/ or *_A/, or NAME_1 "
            "beside NAME_n." + f" Did you mean one of its folders ({inner})?" * bool(inner)
        )
    files = {path.name.lower(): path for path in folder.iterdir()}
    table = files.get("attributes.csv")
    spots = read_spots(files["spots.csv"]) if "spots.csv" in files else {}
    attributes = read_attributes(table) if table else {}
    cases = tuple(
        Case(
            paths[0].stem,
            {p: parts.get(p, {}).get(key, []) for p in PARTS},
            attributes.get(key, {}),
            spots.get(key, ()),
        )
        for key, paths in parts["image"].items()
    )
    notes = [
        f"{paths[0]} matches no photo."
        for listing in parts.values()
        for key, paths in listing.items()
        if key not in parts["image"]
    ]
    if strays := [key for key in attributes if key not in parts["image"]]:
        notes.append(f"{table} rates cases that have no photo: {', '.join(strays)}.")
    if strays := [key for key in spots if key not in parts["image"]]:
        notes.append(f"{files['spots.csv']} names cases that have no photo: {', '.join(strays)}.")
    if table and (unrated := [c.name for c in cases if case_key(c.name) not in attributes]):
        notes.append(f"{table} does not rate: {', '.join(unrated)}.")
    return Dataset(folder, layout, cases, tuple(notes))


def as_dataset(dataset: Dataset | PathLike) -> Dataset:
    """Accept a data set or its folder."""
    return dataset if isinstance(dataset, Dataset) else read_dataset(dataset)
