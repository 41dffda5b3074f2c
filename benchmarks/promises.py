"""Measure the rules that keep a promise to the user, each with the rule and without it.

python -m benchmarks.promises DATA

DATA is the folder that holds the sets ``shadowless``, ``paper28`` and ``scenes``. These rules act
too seldom to move a mean error, so `benchmarks.ablation` does not show their worth.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.ablation import NETWORK_RULES, cache_networks
from napari_deshadow import read_photo, remove_shadow
from napari_deshadow.batch.tasks import Tasks
from napari_deshadow.core.numerics.morphology import dilate, distance_to, label_regions
from napari_deshadow.core.types import Array

HIGHEST_RELIT = 254  # Relit values stop one level short of white.
DAB_RADIUS = 4  # pixels


def _on_every_photo(folder: Path, function: Callable[[Array], Any]) -> Array:
    """Return a function's values on a folder's photos, leaving out those that are None."""
    photos = [read_photo(path).pixels for path in sorted(folder.iterdir())]
    return np.array([value for value in Tasks().map(function, photos) if value is not None], float)


def _dab(region: Array) -> Array:
    """Return a simulated dab of the brush in the middle of a region."""
    point = np.zeros_like(region)
    point.flat[distance_to(~np.pad(region, 1))[1:-1, 1:-1].argmax()] = True
    return dilate(point, DAB_RADIUS)


def changed_without_shadow(data: Path) -> float:
    """The share of the photos with no shadow in which any pixel is changed."""

    def is_changed(image: Array) -> bool:
        return not np.array_equal(remove_shadow(image, auto=True).image, image)

    folders = (data / "shadowless/image", data / "paper28/truth")
    return np.concatenate([_on_every_photo(folder, is_changed) for folder in folders]).mean()


def newly_clipped(data: Path) -> float:
    """The largest share of a photo's shadows that is relit to the highest value."""

    def clipped(image: Array) -> float:
        result = remove_shadow(image, auto=True)
        is_clipped = ((result.image >= HIGHEST_RELIT) & (image < HIGHEST_RELIT)).any(axis=2)
        return np.count_nonzero(is_clipped & result.mask) / max(np.count_nonzero(result.mask), 1)

    return _on_every_photo(data / "scenes/image", clipped).max()


def ignored_shadow_dab(data: Path) -> float:
    """The share of a shadow dab that stays out of the mask, where no shadow was found."""

    def ignored(image: Array) -> float:
        dab = _dab(~remove_shadow(image, auto=True).mask)
        return 1 - remove_shadow(image, shadow=dab, auto=True).mask[dab].mean()

    return _on_every_photo(data / "scenes/image", ignored).mean()


def left_after_lit_dab(data: Path) -> float:
    """The share of the largest shadow that stays in the mask after a lit dab in it."""

    def left(image: Array) -> float | None:
        labels, areas = label_regions(remove_shadow(image, auto=True).mask)
        if len(areas) == 1:
            return None
        largest = labels == 1 + areas[1:].argmax()
        return remove_shadow(image, lit=_dab(largest), auto=True).mask[largest].mean()

    return _on_every_photo(data / "scenes/image", left).mean()


MEASURES = {
    "requiring one certain shadow": changed_without_shadow,
    "rolling highlights off": newly_clipped,
    "enforcing strokes": ignored_shadow_dab,
    "sparing a whole shadow": left_after_lit_dab,
}


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    cache_networks()
    print("| Rule | Measure | With it | Without it |")
    for rule, measure in MEASURES.items():
        with_rule = measure(data)
        with patch.object(*NETWORK_RULES[rule]):
            without_rule = measure(data)
        print(f"| {rule} | {measure.__doc__} | {with_rule:.1%} | {without_rule:.1%} |", flush=True)


if __name__ == "__main__":
    main()
