"""Score one of our methods, or any method's folder of results, on a data set (section 4.C)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..batch.tasks import open_tasks
from ..core.errors import DeshadowError, describe
from ..core.inputs.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from ..core.types import Progress, no_progress
from ..io.atomic import PathLike, check_target, make_folder
from ..io.attributes import case_key
from ..io.datasets import Case, Dataset, as_dataset
from ..io.limits import MAX_PIXELS
from .cases import MARKS, choose_marks, read_pair
from .metrics import error_ratio, score
from .scores import CaseScore, Evaluation
from .sources import FromFolder, FromMethod, earlier_folder

UNSCORABLE = {"error_ratio": 1.0, "shadow_error_ratio": 1.0}


def _score_case(task: tuple[Case, FromFolder | FromMethod]) -> tuple[CaseScore, str | None]:
    """The scores of the case's last result, and the detector that made it."""
    case, source = task
    (photo, truth), curve = read_pair(case, source.max_pixels), []
    for attempt in source.attempts(case, photo, truth):
        if source.corrections:
            curve.append(error_ratio(photo.pixels, attempt.image, truth))
    try:
        measures, failure = score(photo.pixels, attempt.image, truth), attempt.error
    except Exception as error:
        measures, failure = score(photo.pixels, photo.pixels, truth), describe(error)
    found = CaseScore(
        case.name, measures | attempt.measures, case.attributes, failure, tuple(curve)
    )
    return found, attempt.detector


def _first_marks(dataset: Dataset, marks: str | None, auto: bool, corrections: int) -> str:
    if not isinstance(corrections, int) or corrections < 0:
        raise DeshadowError(f"corrections must be a whole number from 0, not {corrections!r}.")
    if auto and marks not in (None, "none"):
        raise DeshadowError("--auto starts with no strokes, so it takes no --marks.")
    if corrections and marks == "masks":
        raise DeshadowError("Corrections are strokes, so they cannot follow --marks masks.")
    return choose_marks(dataset, "none" if auto else marks or ("short" if corrections else None))


def _check_saving(source: FromMethod, cases: list[Case], overwrite: bool) -> None:
    if source.save is None:
        return
    if (stale := earlier_folder(source.save, source.corrections)).exists():
        raise DeshadowError(f"{stale} is from a run with more corrections. Save somewhere else.")
    for case in cases:
        for path in source.saved_paths(case):
            if path.parent.is_dir():
                check_target(path, overwrite)


def evaluate(
    dataset: Dataset | PathLike,
    *,
    results: PathLike | None = None,
    method: str = DEFAULT_METHOD,
    parameters: Parameters | Mapping[str, Any] | None = None,
    marks: str | None = None,
    auto: bool = False,
    corrections: int = 0,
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
    marks : "strokes", "short", "none", "masks" or "simulated", optional
        What the method runs from. By default the strokes, or the masks if there are none.
    auto : bool
        The same as ``marks="none"``: find the shadows with no strokes.
    corrections : int
        How many strokes a simulated user adds, each where the result is worst. ``marks`` then
        defaults to ``"short"``, the scores are of the last result, and `Evaluation.curve` has all.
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
        if auto or corrections:
            raise DeshadowError("--results scores finished images: it cannot find or correct any.")
        folder = Path(results).absolute()
        source, method = FromFolder.of(folder, max_pixels), folder.name
        known = {case_key(case.name) for case in dataset.cases}
        notes += [
            f"{p[0]} matches no case." for key, p in source.listing.items() if key not in known
        ]
    else:
        check_method(method)
        marks = _first_marks(dataset, marks, auto, corrections)
        robot = f" A simulated user who sees the truth adds {corrections} more."
        notes.insert(0, MARKS[marks] + robot * bool(corrections))
        kept = None if save is None else make_folder(save).absolute()
        source = FromMethod(method, as_parameters(parameters), marks, max_pixels, kept, corrections)
        _check_saving(source, cases, overwrite)
    with open_tasks(scheduler, workers) as tasks:
        outcomes = tasks.map(_score_case, [(case, source) for case in cases], "Scoring", progress)
    flat = (1.0,) * (source.corrections + 1) if source.corrections else ()
    scores = [
        (CaseScore(case.name, dict(UNSCORABLE), case.attributes, str(outcome), flat), None)
        if isinstance(outcome, DeshadowError)
        else outcome
        for case, outcome in zip(cases, outcomes, strict=True)
    ]
    by_colour = sum(detector == "colour" for _, detector in scores)
    if by_colour and isinstance(source, FromMethod) and source.uses_network:
        notes.append(f"The network could not be loaded: {by_colour} cases were detected by colour.")
    return Evaluation(method, tuple(found for found, _ in scores), tuple(notes))
