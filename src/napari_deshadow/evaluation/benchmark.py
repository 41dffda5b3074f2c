"""Score one of our methods, or any method's folder of results, on a data set (section 4.C)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from ..batch.tasks import open_tasks
from ..core.errors import DeshadowError, describe
from ..core.model.parameters import DEFAULT_METHOD, Parameters, as_parameters, check_method
from ..core.types import Array, Progress, no_progress
from ..io.atomic import PathLike, check_target, make_folder
from ..io.datasets.attributes import case_key
from ..io.datasets.layouts import Case, Dataset, as_dataset
from ..io.limits import MAX_PIXELS
from .cases import MARKS_NOTES, BandOptions, Pair, ReadOptions, choose_marks
from .metrics import comparison_error_ratio, comparison_measures
from .scores import CaseScore, Evaluation
from .sources import FolderSource, MethodSource, intermediate_folder

UNSCORABLE = {"error_ratio": 1.0, "shadow_error_ratio": 1.0}
UNSCORABLE_AT_SPOTS = {"gap": 1.0, "missed": 1.0, "harmed": 0.0}


class _Scored(NamedTuple):
    """The scores of a case's last result, and what the notes need to know."""

    score: CaseScore
    detector: str | None = None
    stretched_mask: bool = False


def _measure(pair: Pair, result: Array) -> tuple[dict[str, float], int | None]:
    """Return a result's measures, and the side at which it was compared unless at full size."""
    if not pair.case.has("truth"):
        return pair.score_spots(result), None
    pictures = pair.compare(result)
    measures = comparison_measures(pictures)
    if pair.case.spots and result.shape[:2] == pair.shape:
        measures |= pair.score_spots(result)
    return measures, None if pictures.shape == pair.shape else pictures.shape[0]


def _score_case(task: tuple[Case, ReadOptions, FolderSource | MethodSource]) -> _Scored:
    case, reading, source = task
    pair, curve = Pair(case, reading), []
    for attempt in source.attempts(pair):
        if source.corrections:
            curve.append(comparison_error_ratio(pair.compare(attempt.image)))
    try:
        (measures, side), failure = _measure(pair, attempt.image), attempt.error
    except Exception as error:
        (measures, side), failure = _measure(pair, pair.photo.pixels), describe(error)
    found = CaseScore(
        case.name, measures | attempt.measures, case.attributes, failure, tuple(curve), side
    )
    return _Scored(found, attempt.detector, pair.stretched_mask)


def _size_notes(scored: list[_Scored]) -> list[str]:
    """Say what was resized."""
    notes, sides = [], [s.score.compared_at for s in scored if s.score.compared_at]
    if sides:
        rest = " The others were compared at full size; --size puts all on one footing."
        notes.append(
            f"{len(sides)} of {len(scored)} cases were compared at {sides[0]} x {sides[0]}, with "
            "the photo and the truth resized by antialiased bicubic interpolation. Scores at "
            "different sizes cannot be compared." + rest * (len(sides) < len(scored))
        )
    if stretched := sum(s.stretched_mask for s in scored):
        notes.append(f"{stretched} square masks were stretched to the size of their photos.")
    return notes


def _first_marks(dataset: Dataset, marks: str | None, auto: bool, corrections: int) -> str:
    if not isinstance(corrections, int) or corrections < 0:
        raise DeshadowError(f"corrections must be a whole number from 0, not {corrections!r}.")
    if auto and marks not in (None, "none"):
        raise DeshadowError("--auto starts with no strokes, so it takes no --marks.")
    if corrections and marks == "masks":
        raise DeshadowError("Corrections are strokes, so they cannot follow --marks masks.")
    return choose_marks(dataset, "none" if auto else marks or ("short" if corrections else None))


def _check_saving(source: MethodSource, cases: list[Case], overwrite: bool) -> None:
    if source.save is None:
        return
    if (stale := intermediate_folder(source.save, source.corrections)).exists():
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
    size: int | None = None,
    save: PathLike | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    max_pixels: int = MAX_PIXELS,
    progress: Progress = no_progress,
    **bands: Unpack[BandOptions],
) -> Evaluation:
    """Score every case that has truth. A case that fails scores as its unchanged photo.

    A set with no truth is scored at the labelled spots in its ``spots.csv``, by the measures
    ``gap``, ``missed`` and ``harmed``.

    Parameters
    ----------
    results : folder, optional
        Any method's result images, named as the cases are. Without it, ``method`` runs.
        A result of 256 x 256 is compared with the photo and the truth at that size.
    marks : "strokes", "short", "none", "masks" or "simulated", optional
        What the method runs from. By default the strokes, or the masks if there are none.
    auto : bool
        The same as ``marks="none"``: find the shadows with no strokes.
    corrections : int
        How many strokes a simulated user adds, each where the result is worst. ``marks`` then
        defaults to ``"short"``, the scores are of the last result, and `Evaluation.curve` has all.
    size : int, optional
        Compare every case at this many pixels square. Methods still run at full size.
    save : folder, optional
        Where to keep the method's result images.
    scheduler : str, optional
        The address of a Dask cluster whose workers see the same files.
    workers : int, optional
        How many cases run at once on this machine.
    channel_axis, alpha, nodata, value_range : optional
        As for `remove_shadow`. They hold for the photos, the truths and the results.
    """
    dataset, reading = as_dataset(dataset), ReadOptions(max_pixels, size, **bands)
    cases = dataset.scorable()
    notes, at_spots = dataset.remarks(cases), not cases[0].has("truth")
    if at_spots and (corrections or size or marks == "simulated"):
        raise DeshadowError(
            f"{dataset.folder} has spots but no truth, which --corrections, --size and "
            "--marks simulated need."
        )
    source: FolderSource | MethodSource
    if results is not None:
        if save is not None:
            raise DeshadowError(
                "--save keeps the results of our methods, so it cannot go with --results."
            )
        if auto or corrections:
            raise DeshadowError("--results scores finished images: it cannot find or correct any.")
        folder = Path(results).absolute()
        source, method = FolderSource.of(folder), folder.name
        known = {case_key(case.name) for case in dataset.cases}
        notes += [
            f"{p[0]} matches no case." for key, p in source.listing.items() if key not in known
        ]
    else:
        check_method(method)
        marks = _first_marks(dataset, marks, auto, corrections)
        robot = f" A simulated user who sees the truth adds {corrections} more."
        notes.insert(0, MARKS_NOTES[marks] + robot * bool(corrections))
        kept = None if save is None else make_folder(save).absolute()
        source = MethodSource(method, as_parameters(parameters), marks, kept, corrections)
        _check_saving(source, cases, overwrite)
    network = isinstance(source, MethodSource) and source.uses_network
    with open_tasks(scheduler, workers, network=network, progress=progress) as tasks:
        jobs = [(case, reading, source) for case in cases]
        outcomes = tasks.map(_score_case, jobs, "Scoring", progress)
    flat = (1.0,) * (source.corrections + 1) if source.corrections else ()
    unscorable = UNSCORABLE_AT_SPOTS if at_spots else UNSCORABLE
    scores = [
        _Scored(CaseScore(case.name, dict(unscorable), case.attributes, str(outcome), flat))
        if isinstance(outcome, DeshadowError)
        else outcome
        for case, outcome in zip(cases, outcomes, strict=True)
    ]
    by_colour = sum(scored.detector == "colour" for scored in scores)
    if by_colour and isinstance(source, MethodSource) and source.uses_network:
        notes.append(f"The network could not be loaded: {by_colour} cases were detected by colour.")
    return Evaluation(method, tuple(s.score for s in scores), (*notes, *_size_notes(scores)))
