"""List the cases in a data set's folder.

Four layouts are recognised: the standard one of this package, that of Gong and Cosker's repository,
and those of the ISTD and SRD benchmarks. `read_dataset` describes them.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from ...core.errors import DeshadowError
from ..atomic import PathLike
from ..images.folders import Listing, list_pictures, single_path, subfolders
from .attributes import case_key, read_attributes
from .spots import Spot, read_spots

PARTS = ("image", "truth", "strokes", "mask")
# SRD adds one of these to a photo's name to name its truth.
SRD_TRUTH_ENDINGS = ("_no_shadow", "_shadow_free", "_free")
SHOT_NAME = re.compile(r"(.+)[_-]\d{1,2}")
"""A scene's name and the number of the shot: p12_1, or ISTD's 100-3."""


@dataclass(frozen=True)
class Case:
    """One photo, and the files that go with it."""

    name: str
    """The photo's file name, without its suffix."""
    files: dict[str, list[Path]]
    """The files with this name, for each of ``"image"``, ``"truth"``, ``"strokes"``, ``"mask"``."""
    attributes: dict[str, int] = field(default_factory=dict)
    """The degree, 1 to 3, of each attribute that ``attributes.csv`` rates."""
    spots: tuple[Spot, ...] = ()
    """The labelled spots that ``spots.csv`` lists."""

    @property
    def scene(self) -> str:
        """The name that shots of one scene share."""
        shot = SHOT_NAME.fullmatch(self.name)
        return shot[1] if shot else self.name

    def has(self, part: str) -> bool:
        """Tell whether the case has a file for a part, such as ``"truth"``."""
        return bool(self.files.get(part))

    def path(self, part: str) -> Path:
        """Return the file of a part. Raise `DeshadowError` if there is none, or several."""
        return single_path(
            self.files.get(part), f"There is no {part} file for {self.files['image'][0]}."
        )


@dataclass(frozen=True)
class Dataset:
    """The cases in a data set's folder, as `read_dataset` lists them."""

    folder: Path
    """The folder, as an absolute path."""
    layout: str
    """``"standard"``, ``"authors'"``, ``"ISTD"`` or ``"SRD"``."""
    cases: tuple[Case, ...]
    """One case for each photo, sorted by name."""
    notes: tuple[str, ...]
    """Messages about files and rows that belong to no case, and about cases with no rating."""

    def with_truth(self) -> list[Case]:
        """Return the cases that have truth. Raise `DeshadowError` if there are none."""
        cases = [case for case in self.cases if case.has("truth")]
        if not cases:
            raise DeshadowError(f"{self.folder} has no shadow-free truth to score against.")
        return cases

    def scorable(self) -> list[Case]:
        """Return the cases with truth or, in a set that has none, those with labelled spots."""
        with_spots = [case for case in self.cases if case.spots]
        has_truth = any(case.has("truth") for case in self.cases)
        return with_spots if with_spots and not has_truth else self.with_truth()

    def remarks(self, scored: list[Case] | None = None) -> list[str]:
        """Return `notes`, and a message that names the cases with no truth and no score."""
        unscored = [
            case.name for case in self.cases if not case.has("truth") and case not in (scored or ())
        ]
        messages = list(self.notes)
        if unscored:
            messages.append(f"No truth, so not scored ({len(unscored)}): {', '.join(unscored)}.")
        return messages


def _find_authors_parts(folder: Path, folders: dict[str, Path]) -> dict[str, Listing]:
    """List Gong and Cosker's layout, in which NAME_1, NAME_2 ... share the truth NAME_n."""
    files = list_pictures(folder)
    for name in ("img", "gt", "original"):
        files |= list_pictures(folders.get(name))
    if not any(key.endswith("_n") for key in files):
        return {"image": {}}

    images: Listing = {}
    truths: Listing = {}
    truth_keys = set()
    for key, paths in files.items():
        if shot := re.fullmatch(r"(.+)_\d+", key):
            images[key] = paths
            truth_key = f"{shot[1]}_n"
            truth_keys.add(truth_key)
            if truth_key in files:
                truths[key] = files[truth_key]
    # Every other file is listed as a truth, so that it is reported as matching no photo.
    for key, paths in files.items():
        if key not in images and key not in truth_keys:
            truths[key] = paths
    return {"image": images, "truth": truths}


def _find_parts(folder: Path) -> tuple[str, dict[str, Listing]]:
    """Return the name of a folder's layout, and the files of each of `PARTS`."""
    folders = {path.name.lower(): path for path in subfolders(folder)}
    parts = {
        "strokes": list_pictures(folders.get("strokes") or folders.get("in")),
        "mask": list_pictures(folders.get("mask") or folders.get("masks"), ("_mask",)),
    }
    if "image" in folders:
        parts["image"] = list_pictures(folders["image"])
        parts["truth"] = list_pictures(folders.get("truth"))
        return "standard", parts
    if "shadow" in folders:
        parts["image"] = list_pictures(folders["shadow"])
        parts["truth"] = list_pictures(folders.get("shadow_free"), SRD_TRUTH_ENDINGS)
        return "SRD", parts
    splits = [name.removesuffix("_a") for name in folders if name.endswith("_a")]
    if len(splits) > 1:
        raise DeshadowError(f"{folder} mixes the splits {', '.join(splits)}. Give each a folder.")
    if splits:
        for part, letter in (("image", "a"), ("mask", "b"), ("truth", "c")):
            parts[part] = list_pictures(folders.get(f"{splits[0]}_{letter}"))
        return "ISTD", parts
    return "authors'", parts | _find_authors_parts(folder, folders)


def read_dataset(folder: PathLike) -> Dataset:
    """List the cases in a data set's folder. No picture is opened yet.

    Four layouts are recognised. Files are matched by name, whatever their suffix or letter case.

    | Layout | Photos | Truth | Marks |
    |---|---|---|---|
    | Standard | ``image/NAME.*`` | ``truth/NAME.*`` | ``strokes/NAME.png``, ``mask/NAME.png`` |
    | Gong and Cosker's | ``NAME_1``, ``NAME_2`` ... | ``NAME_n`` | ``in/NAME_1.png`` |
    | ISTD | ``*_A/`` | ``*_C/`` | masks in ``*_B/`` |
    | SRD | ``shadow/`` | ``shadow_free/`` | ``mask/``, if you have them |

    An optional ``attributes.csv`` has the columns ``case``, ``texture``, ``softness``,
    ``brokenness`` and ``colourfulness``. Each rating is from 1 to 3. Several rows for one case are
    averaged, and halves round up. A blank column is ignored.

    An optional ``spots.csv`` lists discs at which a set with no truth is scored. Its columns are
    ``case``, ``kind``, ``x``, ``y``, ``lit_x``, ``lit_y`` and ``radius``, in pixels from the top
    left corner. The kind ``keep`` is a lit spot at ``x``, ``y``. The kind ``pair`` is a spot in a
    cast shadow there, with a lit spot on the same material at ``lit_x``, ``lit_y``.

    Both tables may be in UTF-8 or UTF-16, with commas, semicolons or tabs, in any letter case, and
    with empty rows.

    Parameters
    ----------
    folder : str or path-like
        The data set's folder.

    Returns
    -------
    Dataset
        Its ``cases``, the name of its ``layout``, and ``notes`` on files and rows that belong to no
        case. `evaluate`, `check_truth`, `tune` and `build_report` accept it in place of a folder.

    Raises
    ------
    DeshadowError
        If the folder holds no photos in any of the layouts, mixes several splits of ISTD, or has a
        table that cannot be read.
    """
    folder = Path(folder).absolute()  # a cluster's workers have another working directory
    layout, parts = _find_parts(folder)
    photos = parts["image"]
    if not photos:
        message = (
            f"{folder} holds no data set: expected photos in image/, shadow/ or *_A/, or NAME_1 "
            "beside NAME_n."
        )
        suggestions = ", ".join(path.name for path in subfolders(folder)[:5])
        if suggestions:
            message += f" Did you mean one of its folders ({suggestions})?"
        raise DeshadowError(message)

    entries = {path.name.lower(): path for path in folder.iterdir()}
    spots_file = entries.get("spots.csv")
    attributes_file = entries.get("attributes.csv")
    spots = read_spots(spots_file) if spots_file else {}
    attributes = read_attributes(attributes_file) if attributes_file else {}
    cases = []
    for key, paths in photos.items():
        files = {part: parts.get(part, {}).get(key, []) for part in PARTS}
        cases.append(Case(paths[0].stem, files, attributes.get(key, {}), spots.get(key, ())))

    notes = [
        f"{paths[0]} matches no photo."
        for listing in parts.values()
        for key, paths in listing.items()
        if key not in photos
    ]
    if unmatched := [key for key in attributes if key not in photos]:
        notes.append(f"{attributes_file} rates cases that have no photo: {', '.join(unmatched)}.")
    if unmatched := [key for key in spots if key not in photos]:
        notes.append(f"{spots_file} names cases that have no photo: {', '.join(unmatched)}.")
    unrated = [case.name for case in cases if case_key(case.name) not in attributes]
    if attributes_file and unrated:
        notes.append(f"{attributes_file} does not rate: {', '.join(unrated)}.")
    return Dataset(folder, layout, tuple(cases), tuple(notes))


def as_dataset(dataset: Dataset | PathLike) -> Dataset:
    """Return a data set as it is, or read it if a folder is given."""
    return dataset if isinstance(dataset, Dataset) else read_dataset(dataset)
