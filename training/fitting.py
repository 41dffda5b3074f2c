"""Fit the refined method's constants: ``python -m training.fitting GROUP DATASET ...``.

An evolution strategy lowers the mean error ratio on two thirds of the scenes. It prints the
constants that moved, and the ratios before and after on those scenes and on the third held out.
Copy the values into the source only if the held-out ratio fell too.
"""

import argparse
import pkgutil
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from napari_deshadow import DeshadowError, read_photo, read_strokes, remove_shadow
from napari_deshadow.batch.tasks import Tasks
from napari_deshadow.core import refined
from napari_deshadow.core.types import Array
from napari_deshadow.evaluation import error_ratio, read_dataset

GROUPS = {
    "lighting": ("ground", "lighting."),
    "network": ("finding.network.checking", "finding.network.finding", "finding.network.regions",
                "finding.network.obeying", "finding.network.reading"),
    "colour": ("finding.colour.", "finding.hints"),
}  # fmt: skip
"""The modules of each group, by how their names start."""
FIXED = {
    # What a network was trained on, or a shape depends on.
    "BLOCK", "FLOOR", "TINT", "FAINT", "PLANES", "CELL", "WIDTHS",
    "SHIFTS", "PLATEAU_ROWS", "PENUMBRA_ROWS", "DOUBT", "CONTEXT", "GRID",
    # What the error ratio cannot weigh: time, and how far from a shadow a pixel may change.
    "EXAMPLES", "MAX_LINES", "MIN_GAIN",
}  # fmt: skip
MIN_WHOLE = 5  # a smaller whole number cannot move by a few per cent
TRIAL, PACE = 0.12, 0.25  # in the constants' logarithms; of that, the usual move in one round


def is_held_out(scene: str) -> bool:
    """Whether a scene is in the third that no constant may be fitted to."""
    return zlib.crc32(scene.encode()) % 3 == 0


@dataclass(frozen=True)
class Constant:
    """A number, or a tuple of numbers that scale together."""

    name: str
    value: Any
    modules: tuple[ModuleType, ...]
    """All that hold it: its own, and those that import it."""

    def scaled(self, factor: float) -> Any:
        """Its value times a factor, in its own type."""

        def one(number: Any) -> Any:
            return round(number * factor) if isinstance(number, int) else number * factor

        return tuple(map(one, self.value)) if isinstance(self.value, tuple) else one(self.value)


def _modules() -> dict[str, ModuleType]:
    found = pkgutil.walk_packages(refined.__path__, f"{refined.__name__}.")
    return {m.name.removeprefix(f"{refined.__name__}."): import_module(m.name) for m in found}


def _adjustable(name: str, value: Any) -> bool:
    numbers = value if isinstance(value, tuple) else (value,)
    whole = all(type(n) is int and n >= MIN_WHOLE for n in numbers)
    return (
        name.isupper() and name not in FIXED and (whole or all(type(n) is float for n in numbers))
    )


def constants_of(group: str) -> list[Constant]:
    """A group's adjustable constants."""
    modules, found = _modules(), {}
    for module in (module for name, module in modules.items() if name.startswith(GROUPS[group])):
        for name, value in vars(module).items():
            if _adjustable(name, value):
                holders = tuple(m for m in modules.values() if vars(m).get(name) is value)
                found[name, holders] = Constant(name, value, holders)
    return list(found.values())


@contextmanager
def scaled(constants: Sequence[Constant], logs: Array) -> Iterator[None]:
    """Run the package with its constants multiplied by ``exp(logs)``."""

    def put(values: list[Any]) -> None:
        for constant, value in zip(constants, values, strict=True):
            for module in constant.modules:
                setattr(module, constant.name, value)
                for member in vars(module).values():  # tables made from the constants
                    getattr(member, "cache_clear", lambda: None)()

    put(
        [constant.scaled(float(np.exp(log))) for constant, log in zip(constants, logs, strict=True)]
    )
    try:
        yield
    finally:
        put([constant.value for constant in constants])


def evolve(loss: Callable[[Array, int], float], count: int, rounds: int, seed: int) -> Array:
    """(count,): where ``loss(point, round)`` is low, by mirrored trials about the point."""
    rng, point, usual = np.random.default_rng(seed), np.zeros(count), 0.0
    for number in range(rounds):
        way = rng.choice([-TRIAL, TRIAL], count)
        rise = loss(point + way, number) - loss(point - way, number)
        usual += (abs(rise) - usual) / min(number + 1, 10)
        point -= way * PACE * (1 - number / rounds) * np.clip(rise / max(usual, 1e-12), -2, 2)
    return point


def _opened(folders: Sequence[str]) -> tuple[list[Any], list[Any]]:
    """The photo, both strokes and the truth of the cases to fit to, and of those held out."""
    parts: tuple[list[Any], list[Any]] = [], []
    for case in (case for folder in folders for case in read_dataset(folder).with_truth()):
        photo, truth = (read_photo(case.path(part)) for part in ("image", "truth"))
        strokes = read_strokes(case.path("strokes"), photo)
        parts[is_held_out(case.scene)].append((photo.pixels, *strokes, truth.pixels))
    if not all(parts):
        raise DeshadowError("The data sets have too few scenes to hold a third of them out.")
    return parts


def main(arguments: list[str] | None = None) -> None:
    """Fit one group, and print the outcome."""
    parser = argparse.ArgumentParser(prog="python -m training.fitting", description=__doc__)
    parser.add_argument("group", choices=GROUPS)
    parser.add_argument("datasets", nargs="+", help="with strokes and truth")
    parser.add_argument("--rounds", type=int, default=300)
    parser.add_argument("--cases", type=int, default=12, help="drawn afresh for each round")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    (fitted, held_out), constants = _opened(options.datasets), constants_of(options.group)
    parameters = {"detector": "network" if options.group == "network" else "colour"}

    def one(case: Any) -> float:
        return error_ratio(case[0], remove_shadow(*case[:3], parameters=parameters).image, case[3])

    def mean_ratio(logs: Array, cases: list[Any]) -> float:
        with scaled(constants, logs):
            found = Tasks().map(one, cases)
        return float(np.mean([1 if isinstance(ratio, DeshadowError) else ratio for ratio in found]))

    def loss(logs: Array, number: int) -> float:
        drawn = np.random.default_rng([options.seed, number]).permutation(len(fitted))
        return mean_ratio(logs, [fitted[index] for index in drawn[: options.cases]])

    best = evolve(loss, len(constants), options.rounds, options.seed)
    for constant, log in zip(constants, best, strict=True):
        if (value := constant.scaled(float(np.exp(log)))) != constant.value:
            where = ", ".join(module.__name__.rpartition(".")[2] for module in constant.modules)
            print(f"{where}: {constant.name} = {np.round(value, 4)}  # from {constant.value}")
    for name, cases in (("Fitted", fitted), ("Held out", held_out)):
        before, after = (mean_ratio(logs, cases) for logs in (0 * best, best))
        print(f"{name}, {len(cases)} cases: {before:.4f} before, {after:.4f} after")


if __name__ == "__main__":
    try:
        main()
    except DeshadowError as error:
        sys.exit(str(error))
