"""Learn the paper's six parameters by mixed-integer evolution (section 3.E)."""

import hashlib
import time
from contextlib import suppress
from dataclasses import dataclass
from statistics import mean
from typing import Unpack

import numpy as np
from scipy.optimize import differential_evolution

from ..batch.tasks import Tasks, open_tasks
from ..core.errors import DeshadowError
from ..core.model.parameters import Parameters
from ..core.types import Array, Progress, no_progress
from ..io.atomic import PathLike
from ..io.datasets.attributes import ATTRIBUTES
from ..io.datasets.layouts import Case, Dataset, as_dataset
from ..io.limits import MAX_PIXELS
from ..io.project.presets import Preset
from .cases import MARKS_NOTES, BandOptions, Pair, ReadOptions, choose_marks
from .metrics import comparison_error_ratio
from .scores import counts_for_attribute
from .sources import MethodSource

# The paper's own table of bounds is lost. These bracket its learned values widely.
BOUNDS = {
    "mask_smoothing": (3, 25),
    "median_size": (3, 21),
    "cluster_radius": (0.02, 0.4),
    "subgroup_bandwidth": (0.01, 0.15),
    "gradient_ratio": (2.0, 30.0),
    "colour_range": (0.05, 0.5),
}
POPULATION = 10
HELD_OUT_SHARE = 1 / 3  # of the scenes
DEFAULT_EVALUATIONS = 60


@dataclass(frozen=True)
class Tuning:
    """What `tune` learned. Scores are mean error ratios, with the paper's values and then ours."""

    preset: Preset
    training: tuple[str, ...]
    held_out: tuple[str, ...]
    training_scores: tuple[float, float]
    held_out_scores: tuple[float, float]
    evaluations: int
    notes: tuple[str, ...]


class _BudgetSpent(Exception):
    """Stops the optimiser in the middle of a generation."""


def split_scenes(cases: list[Case], rng: np.random.Generator) -> tuple[list[Case], list[Case]]:
    """Part cases into training and held-out. A shared scene name or truth keeps them together."""
    groups: list[tuple[set[str], list[Case]]] = []
    for case in cases:
        marks, members = (
            {case.scene, hashlib.sha256(case.path("truth").read_bytes()).hexdigest()},
            [case],
        )
        for group in [group for group in groups if group[0] & marks]:
            groups.remove(group)
            marks, members = marks | group[0], group[1] + members
        groups.append((marks, members))
    if len(groups) < 2:
        raise DeshadowError(
            "Tuning needs at least two scenes: one to learn from and one to check on."
        )
    order = [groups[index][1] for index in rng.permutation(len(groups))]
    cut = max(round(len(groups) * HELD_OUT_SHARE), 1)
    return [c for scene in order[cut:] for c in scene], [c for scene in order[:cut] for c in scene]


def _ratio(task: tuple[Case, ReadOptions, MethodSource]) -> float:
    case, reading, source = task
    if (attempt := next(source.attempts(pair := Pair(case, reading)))).error:
        raise DeshadowError(attempt.error)
    return comparison_error_ratio(pair.compare(attempt.image))


class _Objective:
    """The mean error ratio of some parameters. A case that fails counts as 1."""

    def __init__(self, tasks: Tasks, marks: str, reading: ReadOptions) -> None:
        self._tasks, self._marks, self._reading = tasks, marks, reading
        self.failures: dict[str, str] = {}

    def __call__(self, parameters: Parameters, cases: list[Case]) -> float:
        source = MethodSource("paper", parameters, self._marks)
        outcomes = self._tasks.map(_ratio, [(case, self._reading, source) for case in cases])
        failed = {
            c.name: str(o)
            for c, o in zip(cases, outcomes, strict=True)
            if isinstance(o, DeshadowError)
        }
        if len(failed) == len(cases) and parameters == Parameters():
            raise DeshadowError(f"Every case failed. {outcomes[0]}")
        self.failures |= failed
        return mean(1.0 if isinstance(outcome, DeshadowError) else outcome for outcome in outcomes)


def _with_attribute(cases: list[Case], attribute: str | None) -> list[Case]:
    if attribute is None:
        return cases
    if attribute not in ATTRIBUTES:
        raise DeshadowError(
            f"There is no attribute {attribute!r}. Choose from {', '.join(ATTRIBUTES)}."
        )
    chosen = [
        c
        for c in cases
        if counts_for_attribute(c.attributes, attribute) and c.attributes[attribute] > 1
    ]
    if not chosen:
        raise DeshadowError(
            f"attributes.csv is missing, or rates no case 2 or 3 for {attribute} alone."
        )
    return chosen


def tune(
    dataset: Dataset | PathLike,
    *,
    attribute: str | None = None,
    evaluations: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    marks: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    max_pixels: int = MAX_PIXELS,
    progress: Progress = no_progress,
    **bands: Unpack[BandOptions],
) -> Tuning:
    """Learn h1 to h6 of ``method="paper"`` on two thirds of the scenes, and check on the rest.

    Parameters
    ----------
    attribute : str, optional
        Use only the cases that have this attribute at degree 2 or 3, and no other at 3.
    evaluations, seconds : optional
        The search stops at whichever runs out first; with neither, after 60 evaluations.
        A seed and a number of evaluations always give the same result.
    """
    if any(budget is not None and not budget > 0 for budget in (evaluations, seconds)):
        raise DeshadowError("The budget of evaluations or seconds must be above 0.")
    dataset, rng = as_dataset(dataset), np.random.default_rng(seed)
    marks = choose_marks(dataset, marks)
    training, held_out = split_scenes(_with_attribute(dataset.with_truth(), attribute), rng)
    most = evaluations or (np.inf if seconds else DEFAULT_EVALUATIONS)
    start = time.monotonic()
    tried: list[tuple[float, Parameters]] = []

    with open_tasks(scheduler, workers) as tasks:
        objective = _Objective(tasks, marks, ReadOptions(max_pixels, **bands))

        def attempt(values: Array) -> float:
            spent = max(len(tried) / most, (time.monotonic() - start) / (seconds or np.inf))
            if spent >= 1 and tried:
                raise _BudgetSpent
            progress("Learning", min(spent, 1))
            parameters = Parameters(**dict(zip(BOUNDS, np.round(values, 4).tolist(), strict=True)))
            tried.append((objective(parameters, training), parameters))
            return tried[-1][0]

        paper = [getattr(Parameters, name) for name in BOUNDS]
        low, high = np.transpose(list(BOUNDS.values()))
        population = rng.uniform(low, high, (POPULATION, len(BOUNDS)))
        population[0] = paper  # tried first, so the result never trains worse than the paper's
        whole = [isinstance(value, int) for value in paper]
        try:
            with suppress(_BudgetSpent):
                differential_evolution(
                    attempt, list(BOUNDS.values()), init=population, integrality=whole, rng=rng,
                    maxiter=10**9, tol=0, polish=False,
                )  # fmt: skip
        except RuntimeError as error:  # SciPy wraps every ValueError
            raise error.__cause__ or error from None
        best_score, best = min(tried, key=lambda attempt: attempt[0])
        progress("Checking on the held-out scenes", 1.0)
        checked = objective(Parameters(), held_out), objective(best, held_out)

    names = [tuple(case.name for case in cases) for cases in (training, held_out)]
    origin: dict[str, object] = {
        "dataset": dataset.folder.name,
        "attribute": attribute,
        "seed": seed,
    }
    origin |= {"evaluations": len(tried), "held_out": {"paper": checked[0], "tuned": checked[1]}}
    notes = [MARKS_NOTES[marks], *dataset.remarks()]
    notes += [
        f"{name} failed at least once, and then counted as 1: {why}"
        for name, why in objective.failures.items()
    ]
    scores = (tried[0][0], best_score), checked
    return Tuning(
        Preset("paper", best, origin), names[0], names[1], *scores, len(tried), tuple(notes)
    )
