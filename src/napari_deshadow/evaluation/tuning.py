"""Learn the six parameters of the paper's method from a data set with truth.

Gong and Cosker (2016), section 3.E, use a mixed-integer genetic algorithm. This module uses SciPy's
mixed-integer differential evolution, and checks the result on scenes that the search did not see.
"""

import hashlib
import time
from collections.abc import Callable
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

# The search ranges of h1 to h6. The paper's own table of bounds was not available, so these were
# chosen to lie widely around its learned values.
BOUNDS = {
    "mask_smoothing": (3, 25),
    "median_size": (3, 21),
    "cluster_radius": (0.02, 0.4),
    "subgroup_bandwidth": (0.01, 0.15),
    "gradient_ratio": (2.0, 30.0),
    "colour_range": (0.05, 0.5),
}
POPULATION = 10  # The number of candidates in one generation.
HELD_OUT_SHARE = 1 / 3  # This share of the scenes is kept out of the search.
DEFAULT_EVALUATIONS = 60  # The budget, if the caller gives none.


@dataclass(frozen=True)
class Tuning:
    """The parameters that `tune` learned, and how they compare with the paper's."""

    preset: Preset
    """The method ``"paper"`` with the best parameters. Use it as ``**preset.options``, or keep it
    with `save_preset`."""
    training: tuple[str, ...]
    """The names of the cases that the search scored."""
    held_out: tuple[str, ...]
    """The names of the cases that were kept out of the search."""
    training_scores: tuple[float, float]
    """The mean error ratio on the training cases: with the paper's values, and with the learned."""
    held_out_scores: tuple[float, float]
    """The same on the held-out cases. Only these show whether the learned values are better."""
    evaluations: int
    """The number of sets of parameters that were tried."""
    notes: tuple[str, ...]
    """Sentences on what the method ran from, and on the cases that were left out or failed."""


class _BudgetSpent(Exception):
    """Stops the optimiser in the middle of a generation."""


def _group_by_scene(cases: list[Case]) -> list[list[Case]]:
    """Group the cases that are linked by a shared scene name, or by identical truth files."""
    groups: list[tuple[set[str], list[Case]]] = []
    for case in cases:
        keys = {case.scene, hashlib.sha256(case.path("truth").read_bytes()).hexdigest()}
        members = [case]
        # A case may link several groups, which then become one.
        linked = [(other_keys, others) for other_keys, others in groups if other_keys & keys]
        for other_keys, others in linked:
            groups.remove((other_keys, others))
            keys = keys | other_keys
            members = others + members
        groups.append((keys, members))
    return [members for _, members in groups]


def split_scenes(cases: list[Case], rng: np.random.Generator) -> tuple[list[Case], list[Case]]:
    """Split cases at random into training and held-out ones. The cases of a scene stay together."""
    scenes = _group_by_scene(cases)
    if len(scenes) < 2:
        raise DeshadowError(
            "Tuning needs at least two scenes: one to learn from and one to check on."
        )
    shuffled = [scenes[index] for index in rng.permutation(len(scenes))]
    held_out_count = max(round(len(scenes) * HELD_OUT_SHARE), 1)
    training = [case for scene in shuffled[held_out_count:] for case in scene]
    held_out = [case for scene in shuffled[:held_out_count] for case in scene]
    return training, held_out


def _case_error_ratio(task: tuple[Case, ReadOptions, MethodSource]) -> float:
    """Run the method on one case, and return its error ratio. This runs on a worker."""
    case, read_options, source = task
    pair = Pair(case, read_options)
    attempt = next(source.attempts(pair))
    if attempt.error:
        raise DeshadowError(attempt.error)
    return comparison_error_ratio(pair.compare(attempt.image))


class _Objective:
    """Computes the mean error ratio of some parameters. A case that fails counts as 1."""

    def __init__(self, tasks: Tasks, marks: str, read_options: ReadOptions) -> None:
        self._tasks = tasks
        self._marks = marks
        self._read_options = read_options
        # The last error of each case that has ever failed, by its name.
        self.failures: dict[str, str] = {}

    def __call__(self, parameters: Parameters, cases: list[Case]) -> float:
        source = MethodSource("paper", parameters, self._marks)
        jobs = [(case, self._read_options, source) for case in cases]
        outcomes = self._tasks.map(_case_error_ratio, jobs)
        ratios = []
        failures = {}
        for case, outcome in zip(cases, outcomes, strict=True):
            if isinstance(outcome, DeshadowError):
                failures[case.name] = str(outcome)
                ratios.append(1.0)
            else:
                ratios.append(outcome)
        # If even the paper's values fail everywhere, the data is at fault, not the parameters.
        if len(failures) == len(cases) and parameters == Parameters():
            raise DeshadowError(f"Every case failed. {outcomes[0]}")
        self.failures |= failures
        return mean(ratios)


def _cases_with_attribute(cases: list[Case], attribute: str | None) -> list[Case]:
    """Return the cases that have an attribute at degree 2 or 3 and no other at 3, or all cases."""
    if attribute is None:
        return cases
    if attribute not in ATTRIBUTES:
        raise DeshadowError(
            f"There is no attribute {attribute!r}. Choose from {', '.join(ATTRIBUTES)}."
        )
    chosen = [
        case
        for case in cases
        if counts_for_attribute(case.attributes, attribute) and case.attributes[attribute] > 1
    ]
    if not chosen:
        raise DeshadowError(
            f"attributes.csv is missing, or rates no case 2 or 3 for {attribute} alone."
        )
    return chosen


def _evolve(cost: Callable[[Array], float], rng: np.random.Generator) -> None:
    """Minimise a cost of h1 to h6 within `BOUNDS`, until it raises `_BudgetSpent`."""
    paper_values = [getattr(Parameters, name) for name in BOUNDS]
    low, high = np.transpose(list(BOUNDS.values()))
    population = rng.uniform(low, high, (POPULATION, len(BOUNDS)))
    # The paper's values are tried first, so the best is never worse on the training cases.
    population[0] = paper_values
    try:
        with suppress(_BudgetSpent):
            differential_evolution(
                cost,
                list(BOUNDS.values()),
                init=population,
                integrality=[isinstance(value, int) for value in paper_values],
                rng=rng,
                maxiter=10**9,
                tol=0,
                polish=False,
            )
    except RuntimeError as error:
        # SciPy wraps a ValueError from the cost, such as a DeshadowError, in a RuntimeError.
        raise error.__cause__ or error from None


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
    """Learn the six parameters of ``method="paper"``, and check them on held-out scenes.

    SciPy's mixed-integer differential evolution minimises the mean error ratio on two thirds of the
    scenes. A case that fails counts as 1. The paper's values are tried first, so the result is
    never worse than those on the training cases. The other third is held out, and scored at the
    end. Cases are one scene if they share a truth, or a name before a final ``_N`` or ``-N`` of one
    or two digits.

    The paper's table of bounds was not available. The search covers ``mask_smoothing`` from 3 to
    25, ``median_size`` from 3 to 21, ``cluster_radius`` from 0.02 to 0.4, ``subgroup_bandwidth``
    from 0.01 to 0.15, ``gradient_ratio`` from 2 to 30, and ``colour_range`` from 0.05 to 0.5.

    Parameters
    ----------
    dataset : Dataset or path
        The data set, or its folder. It needs truth for at least two scenes.
    attribute : str, optional
        ``"texture"``, ``"softness"``, ``"brokenness"`` or ``"colourfulness"``. Use only the cases
        that have this attribute at degree 2 or 3, and no other at 3. By default all cases.
    evaluations : int, optional
        The most sets of parameters to try. Each runs on all training cases. If neither this nor
        ``seconds`` is given, it is 60.
    seconds : float, optional
        The time after which no new set is tried. With both budgets, the first to run out ends the
        search.
    seed : int
        The seed of the split and of the search. The same seed and number of evaluations always give
        the same result.
    marks : str, optional
        What the method starts from, as for `evaluate`. The paper's method cannot start from
        ``"none"``.
    scheduler : str, optional
        The address of a Dask cluster whose workers see the same files.
    workers : int, optional
        How many cases run at once on this machine. By default one for each core, up to 4.
    max_pixels : int
        The most pixels that a file may have.
    progress : callable
        Called as ``progress(label, fraction)``, with the share of the budget that is spent. Raise
        from it to cancel.
    **bands
        ``channel_axis``, ``alpha``, ``nodata`` and ``value_range``, as for `evaluate`.

    Returns
    -------
    Tuning
        The learned preset, with the scores of the paper's values and of the learned ones.

    Raises
    ------
    DeshadowError
        If a budget is not above 0, there are fewer than two scenes to use, or every training case
        or every held-out case fails with the paper's values.

    References
    ----------
    H. Gong and D. Cosker, "Interactive Removal and Ground Truth for Difficult Shadow Scenes",
    JOSA A, 2016, section 3.E. arXiv:1608.00762.
    """
    if any(budget is not None and not budget > 0 for budget in (evaluations, seconds)):
        raise DeshadowError("The budget of evaluations or seconds must be above 0.")
    dataset = as_dataset(dataset)
    rng = np.random.default_rng(seed)
    marks = choose_marks(dataset, marks)
    training, held_out = split_scenes(_cases_with_attribute(dataset.with_truth(), attribute), rng)
    if evaluations is None and seconds is None:
        evaluations = DEFAULT_EVALUATIONS
    max_evaluations = evaluations or np.inf
    max_seconds = seconds or np.inf
    start = time.monotonic()
    trials: list[tuple[float, Parameters]] = []

    with open_tasks(scheduler, workers) as tasks:
        objective = _Objective(tasks, marks, ReadOptions(max_pixels, **bands))

        def run_trial(values: Array) -> float:
            spent = max(len(trials) / max_evaluations, (time.monotonic() - start) / max_seconds)
            if spent >= 1 and trials:
                raise _BudgetSpent
            progress("Learning", min(spent, 1))
            parameters = Parameters(**dict(zip(BOUNDS, np.round(values, 4).tolist(), strict=True)))
            score = objective(parameters, training)
            trials.append((score, parameters))
            return score

        _evolve(run_trial, rng)
        paper_score, _ = trials[0]
        best_score, best_parameters = min(trials, key=lambda trial: trial[0])
        progress("Checking on the held-out scenes", 1.0)
        paper_held_out_score = objective(Parameters(), held_out)
        best_held_out_score = objective(best_parameters, held_out)

    origin = {
        "dataset": dataset.folder.name,
        "attribute": attribute,
        "seed": seed,
        "evaluations": len(trials),
        "held_out": {"paper": paper_held_out_score, "tuned": best_held_out_score},
    }
    notes = [MARKS_NOTES[marks], *dataset.remarks()]
    for name, error in objective.failures.items():
        notes.append(f"{name} failed at least once, and then counted as 1: {error}")
    return Tuning(
        preset=Preset("paper", best_parameters, origin),
        training=tuple(case.name for case in training),
        held_out=tuple(case.name for case in held_out),
        training_scores=(paper_score, best_score),
        held_out_scores=(paper_held_out_score, best_held_out_score),
        evaluations=len(trials),
        notes=tuple(notes),
    )
