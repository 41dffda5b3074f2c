"""Score a method, or a folder of any method's results, on a data set.

The main measure and the table by attribute are those of Gong and Cosker (2016), section 4.C.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from ..batch.tasks import open_tasks
from ..core.errors import DeshadowError, describe_error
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

# The scores of a case that cannot be measured at all. They are those of an unchanged photo.
UNSCORABLE = {"error_ratio": 1.0, "shadow_error_ratio": 1.0}
UNSCORABLE_AT_SPOTS = {"gap": 1.0, "missed": 1.0, "harmed": 0.0}


class _CaseOutcome(NamedTuple):
    """The scores of a case's last result, and the facts that the notes are made from."""

    score: CaseScore
    detector: str | None = None
    stretched_mask: bool = False


def _measure(pair: Pair, result: Array) -> tuple[dict[str, float], int | None]:
    """Return a result's measures, and the side at which it was compared, or None for full size."""
    if not pair.case.has("truth"):
        return pair.score_spots(result), None
    comparison = pair.compare(result)
    measures = comparison_measures(comparison)
    if pair.case.spots and result.shape[:2] == pair.shape:
        measures |= pair.score_spots(result)
    side = None if comparison.shape == pair.shape else comparison.shape[0]
    return measures, side


def _score_case(task: tuple[Case, ReadOptions, FolderSource | MethodSource]) -> _CaseOutcome:
    """Score one case. This runs on a worker, perhaps on another machine."""
    case, read_options, source = task
    pair = Pair(case, read_options)
    curve = []
    for attempt in source.attempts(pair):
        if source.corrections:
            curve.append(comparison_error_ratio(pair.compare(attempt.image)))

    # All other measures are those of the last attempt.
    failure = attempt.error
    try:
        measures, side = _measure(pair, attempt.image)
    except Exception as error:
        # A result that cannot be measured counts as the unchanged photo.
        measures, side = _measure(pair, pair.photo.pixels)
        failure = describe_error(error)
    score = CaseScore(
        case.name, measures | attempt.measures, case.attributes, failure, tuple(curve), side
    )
    return _CaseOutcome(score, attempt.detector, pair.stretched_mask)


def _unscorable_case(case: Case, error: DeshadowError, corrections: int) -> _CaseOutcome:
    """Return the outcome of a case whose photo or truth could not be used."""
    measures = UNSCORABLE if case.has("truth") else UNSCORABLE_AT_SPOTS
    curve = (1.0,) * (corrections + 1) if corrections else ()
    return _CaseOutcome(CaseScore(case.name, dict(measures), case.attributes, str(error), curve))


def _size_notes(outcomes: list[_CaseOutcome]) -> list[str]:
    """Return the notes that say which pictures and masks were resized."""
    notes = []
    sides = [outcome.score.compared_at for outcome in outcomes if outcome.score.compared_at]
    if sides:
        note = (
            f"{len(sides)} of {len(outcomes)} cases were compared at {sides[0]} x {sides[0]}, with "
            "the photo and the truth resized by antialiased bicubic interpolation. Scores at "
            "different sizes cannot be compared."
        )
        if len(sides) < len(outcomes):
            note += " The others were compared at full size; --size puts all on one footing."
        notes.append(note)
    stretched = sum(outcome.stretched_mask for outcome in outcomes)
    if stretched:
        notes.append(f"{stretched} square masks were stretched to the size of their photos.")
    return notes


def _first_marks(dataset: Dataset, marks: str | None, auto: bool, corrections: int) -> str:
    """Check the options that say what the method starts from, and return that kind of marks."""
    if not isinstance(corrections, int) or corrections < 0:
        raise DeshadowError(f"corrections must be a whole number from 0, not {corrections!r}.")
    if auto and marks not in (None, "none"):
        raise DeshadowError("--auto starts with no strokes, so it takes no --marks.")
    if corrections and marks == "masks":
        raise DeshadowError("Corrections are strokes, so they cannot follow --marks masks.")
    if auto:
        marks = "none"
    elif not marks:
        marks = "short" if corrections else None
    return choose_marks(dataset, marks)


def _check_saving(source: MethodSource, cases: list[Case], overwrite: bool) -> None:
    """Raise a `DeshadowError`, before any work is done, if the results cannot be saved."""
    if source.save is None:
        return
    # Such a folder would later be read as part of this run's curve.
    stale = intermediate_folder(source.save, source.corrections)
    if stale.exists():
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
    """Score a method, or a folder of any method's results, on a data set.

    Every case that has truth is scored, by the measures that `CaseScore` lists. The others are
    named in the notes. A set with no truth at all is scored at the labelled spots in its
    ``spots.csv``. A case that fails does not stop the run: it scores as its unchanged photo, so its
    error ratio is 1, and it is listed in ``failures``.

    Parameters
    ----------
    dataset : Dataset or path
        The data set, or its folder in any layout that `read_dataset` reads.
    results : path, optional
        A folder of any method's result images, named as the cases are. Without it, ``method`` runs.
        A result has its photo's size, or is 256 x 256, as most papers publish them. The photo and
        the truth are then resized to that. Subfolders ``after-0``, ``after-1`` and so on hold the
        results after fewer corrections, and give a curve.
    method : str
        ``"refined"`` or ``"paper"``.
    parameters : Parameters or dict, optional
        The method's parameters.
    marks : str, optional
        What the method starts from. By default the strokes, or the masks if the set has no
        strokes; the first note says which.

        - ``"strokes"``: the set's strokes.
        - ``"short"``: the middle of the largest lit and of the largest shadow stroke, each a tenth
          of the photo's width across.
        - ``"none"``: no strokes.
        - ``"masks"``: the set's masks, so detection is not tested. A mask of 256 x 256 is
          stretched to its photo's size.
        - ``"simulated"``: strokes from `simulate_strokes`, on the set's mask or else on one that is
          derived from the truth.
    auto : bool
        Find the shadows without strokes. It is the same as ``marks="none"``.
    corrections : int
        How many strokes a simulated user adds, with a new run after each. This user sees the truth.
        Each correction is one straight stroke, as long as a short one, through the worst error: a
        shadow stroke on shadow that is left, or a lit stroke on what was wrongly brightened. With
        corrections, ``marks`` defaults to ``"short"`` and cannot be ``"masks"``. The measures are
        those of the last result, and `Evaluation.curve` has the error ratio after each.
    size : int, optional
        Compare every case at this many pixels square. A result then has that size or its photo's,
        and a mask may have that size too. Methods still run at full size. Resizing is bicubic,
        antialiased, and rounded to the bit depth. It smooths errors away, so compare only scores
        of one size.
    save : path, optional
        A folder for the method's result images: TIFF for TIFF photos, and otherwise PNG. The
        results before the last correction go into its subfolders ``after-0``, ``after-1`` and so
        on.
    overwrite : bool
        Whether files in ``save`` may be replaced.
    scheduler : str, optional
        The address of a Dask cluster whose workers see the same files.
    workers : int, optional
        How many cases run at once on this machine. By default one for each core, up to 4. Pass 1
        for reliable times.
    max_pixels : int
        The most pixels that a file may have.
    progress : callable
        Called as ``progress(label, fraction)``. Raise from it to cancel.
    **bands
        ``channel_axis``, ``alpha``, ``nodata`` and ``value_range``, as for `remove_shadow`. They
        hold for the photos, the truths and the results, and overrule the files' own tags. Alpha is
        not scored. A value that is missing in the truth, or is masked or no-data in the photo,
        counts as no error.

    Returns
    -------
    Evaluation
        The scores of each case, with methods that summarise them and write them to files.

    Raises
    ------
    DeshadowError
        If the folder holds no data set that can be scored, the options contradict each other, or
        the results cannot be saved. ``corrections``, ``size`` and simulated marks need truth, and
        ``results`` cannot go with ``save``, ``auto`` or ``corrections``.

    References
    ----------
    H. Gong and D. Cosker, "Interactive Removal and Ground Truth for Difficult Shadow Scenes",
    JOSA A, 2016, section 4.C. arXiv:1608.00762.

    Examples
    --------
    Score a result that leaves a tenth of the error, in a data set of one case:

    >>> import tempfile
    >>> import numpy as np
    >>> from napari_deshadow import write_photo
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for part, value in (("image", 100), ("truth", 200), ("my_method", 190)):
    ...         Path(folder, part).mkdir()
    ...         _ = write_photo(Path(folder, part, "wall.png"), np.full((20, 30), value, np.uint8))
    ...     scores = evaluate(folder, results=Path(folder, "my_method"))
    >>> scores.method, round(scores.summary("error_ratio").mean, 3), scores.failures
    ('my_method', 0.1, [])
    """
    dataset = as_dataset(dataset)
    read_options = ReadOptions(max_pixels, size, **bands)
    cases = dataset.scorable()
    notes = dataset.remarks(cases)
    has_truth = cases[0].has("truth")
    if not has_truth and (corrections or size or marks == "simulated"):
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
        source = FolderSource.of(Path(results).absolute())
        method = source.folder.name
        case_keys = {case_key(case.name) for case in dataset.cases}
        for key, paths in source.listing.items():
            if key not in case_keys:
                notes.append(f"{paths[0]} matches no case.")
    else:
        check_method(method)
        marks = _first_marks(dataset, marks, auto, corrections)
        marks_note = MARKS_NOTES[marks]
        if corrections:
            marks_note += f" A simulated user who sees the truth adds {corrections} more."
        notes.insert(0, marks_note)
        save_folder = None if save is None else make_folder(save).absolute()
        source = MethodSource(method, as_parameters(parameters), marks, save_folder, corrections)
        _check_saving(source, cases, overwrite)

    uses_network = isinstance(source, MethodSource) and source.uses_network
    with open_tasks(scheduler, workers, network=uses_network, progress=progress) as tasks:
        jobs = [(case, read_options, source) for case in cases]
        outcomes = tasks.map(_score_case, jobs, "Scoring", progress)
    for number, case in enumerate(cases):
        if isinstance(outcomes[number], DeshadowError):
            outcomes[number] = _unscorable_case(case, outcomes[number], source.corrections)

    by_colour = sum(outcome.detector == "colour" for outcome in outcomes)
    if uses_network and by_colour:
        notes.append(f"The network could not be loaded: {by_colour} cases were detected by colour.")
    notes += _size_notes(outcomes)
    return Evaluation(method, tuple(outcome.score for outcome in outcomes), tuple(notes))
