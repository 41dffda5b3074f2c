"""Score one of our methods, or any method's folder of results, on a data set (section 4.C)."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..batch.tasks import open_tasks
from ..core.errors import DeshadowError, describe
from ..core.inputs.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from ..core.pipeline import remove_shadow
from ..core.types import Array, Progress, no_progress
from ..core.warming import warm_up
from ..io.atomic import PathLike, check_target, make_folder
from ..io.attributes import case_key
from ..io.datasets import Case, Dataset, as_dataset
from ..io.folders import Listing, list_pictures, only
from ..io.limits import MAX_PIXELS
from ..io.metadata import PhotoFile
from ..io.strokes import read_mask
from ..io.writing import write_photo
from .cases import MARKS, choose_marks, read_beside, read_marks, read_pair
from .metrics import mask_iou, score
from .scores import CaseScore, Evaluation

UNSCORABLE = {"error_ratio": 1.0, "shadow_error_ratio": 1.0}


@dataclass(frozen=True)
class FromFolder:
    """Takes each case's result from a folder."""

    folder: Path
    listing: Listing
    max_pixels: int

    def __call__(
        self, case: Case, photo: PhotoFile, truth: Array
    ) -> tuple[Array, dict[str, float]]:
        missing = f"{self.folder} has no result named {case.name}."
        path = only(self.listing.get(case_key(case.name)), missing)
        return read_beside(path, photo, self.max_pixels), {}


@dataclass(frozen=True)
class FromMethod:
    """Makes each case's result with one of our methods."""

    method: str
    parameters: Parameters
    marks: str
    max_pixels: int
    save: Path | None = None

    def __call__(
        self, case: Case, photo: PhotoFile, truth: Array
    ) -> tuple[Array, dict[str, float]]:
        marks: dict[str, Any] = read_marks(case, photo, truth, self.marks, self.max_pixels)
        warm_up(self.method)  # compiling is no part of a case's time
        start = time.perf_counter()
        result = remove_shadow(
            photo.pixels, **marks, method=self.method, parameters=self.parameters, **photo.options
        )
        measures = {"seconds": time.perf_counter() - start}
        if case.has("mask") and self.marks != "masks":
            true_mask = read_mask(case.path("mask"), photo, max_pixels=self.max_pixels)
            measures["mask_iou"] = mask_iou(result.mask, true_mask)
        if self.save:
            write_photo(_saved_path(self.save, case), result.image, photo.metadata, overwrite=True)
        return result.image, measures


def _saved_path(folder: Path, case: Case) -> Path:
    is_tiff = case.files["image"][0].suffix.lower() in (".tif", ".tiff")
    return folder / f"{case.name}.{'tif' if is_tiff else 'png'}"


def _score_case(task: tuple[Case, FromFolder | FromMethod]) -> CaseScore:
    case, source = task
    photo, truth = read_pair(case, source.max_pixels)
    try:
        result, measures = source(case, photo, truth)
        return CaseScore(case.name, score(photo.pixels, result, truth) | measures, case.attributes)
    except Exception as error:
        measures = score(photo.pixels, photo.pixels, truth)
        if isinstance(source, FromMethod) and source.marks != "masks" and case.has("mask"):
            measures["mask_iou"] = 0.0
        return CaseScore(case.name, measures, case.attributes, describe(error))


def evaluate(
    dataset: Dataset | PathLike,
    *,
    results: PathLike | None = None,
    method: str = DEFAULT_METHOD,
    parameters: Parameters | Mapping[str, Any] | None = None,
    marks: str | None = None,
    save: PathLike | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    max_pixels: int = MAX_PIXELS,
    progress: Progress = no_progress,
) -> Evaluation:
    """Score every case that has truth. A case that fails scores as its unchanged photo.

    Parameters
    ----------
    results : folder, optional
        Any method's result images, named as the cases are. Without it, ``method`` runs.
    marks : "strokes", "masks" or "simulated", optional
        What the method runs from. By default the strokes, or the masks if there are none.
    save : folder, optional
        Where to keep the method's result images.
    scheduler : str, optional
        The address of a Dask cluster whose workers see the same files.
    workers : int, optional
        How many cases run at once on this machine.
    """
    dataset = as_dataset(dataset)
    cases, notes = dataset.with_truth(), dataset.remarks()
    source: FromFolder | FromMethod
    if results is not None:
        if save is not None:
            raise DeshadowError(
                "--save keeps the results of our methods, so it cannot go with --results."
            )
        folder = Path(results).absolute()
        source, method = FromFolder(folder, list_pictures(folder), max_pixels), folder.name
        known = {case_key(case.name) for case in dataset.cases}
        notes += [
            f"{p[0]} matches no case." for key, p in source.listing.items() if key not in known
        ]
    else:
        check_method(method)
        marks = choose_marks(dataset, marks)
        notes.insert(0, MARKS[marks])
        kept = None if save is None else make_folder(save).absolute()
        if kept is not None:
            for case in cases:
                check_target(_saved_path(kept, case), overwrite)
        source = FromMethod(method, as_parameters(parameters), marks, max_pixels, kept)
    with open_tasks(scheduler, workers) as tasks:
        outcomes = tasks.map(_score_case, [(case, source) for case in cases], "Scoring", progress)
    scores = tuple(
        outcome
        if isinstance(outcome, CaseScore)
        else CaseScore(case.name, dict(UNSCORABLE), case.attributes, str(outcome))
        for case, outcome in zip(cases, outcomes, strict=True)
    )
    return Evaluation(method, scores, tuple(notes))
