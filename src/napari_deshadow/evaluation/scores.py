"""A method's scores on a data set, and the paper's table of them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..io.atomic import PathLike, write_bytes
from ..io.datasets.attributes import ATTRIBUTES
from ..io.documents import encode_csv, encode_document

MEASURES = {
    "error_ratio": "Error ratio, all pixels",
    "shadow_error_ratio": "Error ratio, shadow pixels",
    "psnr": "PSNR (dB)",
    "ssim": "SSIM",
    "lab_mae": "LAB mean absolute error",
    "mask_iou": "Mask IoU",
    "seconds": "Time (s)",
}
SPOT_MEASURES = {
    "gap": "Gap left between paired spots",
    "missed": "Share of shadow spots missed",
    "harmed": "Share of lit spots harmed",
}
COLUMNS = ("case", *MEASURES, *ATTRIBUTES, "error", "format_version")
STRONG = 3
HARM = 0.02  # a rise in the error ratio that a person would notice


def _curve_columns(points: int) -> tuple[str, ...]:
    return tuple(f"error_ratio_after_{count}" for count in range(points))


@dataclass(frozen=True)
class CaseScore:
    """One case. A failed one scores as its unchanged photo, so its error ratio is 1."""

    case: str
    measures: dict[str, float]
    attributes: dict[str, int] = field(default_factory=dict)
    error: str | None = None
    curve: tuple[float, ...] = ()
    """The error ratio from the first marks, and after each simulated correction."""
    compared_at: int | None = None
    """The side of the square at which it was compared, unless that was at full size."""

    def row(self) -> dict[str, Any]:
        """The case as a row of the CSV file."""
        row = {"case": self.case, **self.measures, **self.attributes, "error": self.error}
        if self.compared_at:
            row["compared_at"] = self.compared_at
        return row | dict(zip(_curve_columns(len(self.curve)), self.curve, strict=True))


def format_version(cases: Sequence[CaseScore]) -> int:
    """Version 1 promises scores at full size. Version 2 adds ``compared_at``, and 3 the spots."""
    if any("harmed" in case.measures for case in cases):
        return 3
    return 2 if any(case.compared_at for case in cases) else 1


def encode_scores(cases: Sequence[CaseScore], methods: Sequence[str] = ()) -> bytes:
    """CSV with one row a case, which starts with the case's method if those are given."""
    version, points = format_version(cases), max((len(case.curve) for case in cases), default=0)
    rows = [case.row() | {"format_version": version} for case in cases]
    for row, method in zip(rows, methods, strict=False):
        row["method"] = method
    first, last = ["method"] * bool(methods), ["compared_at"] * (version > 1)
    last += list(SPOT_MEASURES) * (version > 2)
    return encode_csv((*first, *COLUMNS, *_curve_columns(points), *last), rows)


@dataclass(frozen=True)
class Summary:
    """The mean and the (population) standard deviation of a measure over some cases."""

    mean: float
    deviation: float
    count: int

    @classmethod
    def of(cls, values: list[float]) -> "Summary | None":
        """Summarise values, if there are any."""
        if not values:
            return None
        with np.errstate(invalid="ignore"):  # a perfect result has an infinite PSNR
            return cls(float(np.mean(values)), float(np.std(values)), len(values))

    def __str__(self) -> str:
        return f"{self.mean:.3f} ({self.deviation:.3f})"


@dataclass(frozen=True)
class Curve:
    """How the result improves as a simulated user corrects it."""

    means: tuple[float, ...]
    """The mean error ratio from the first marks, and after each correction."""
    harmful: float
    """The share of the corrections that raised a case's ratio by over `HARM`."""
    worst_rise: float


def counts_for_attribute(attributes: dict[str, int], attribute: str) -> bool:
    """The paper's rule: a case counts for an attribute unless another one is strong."""
    return attribute in attributes and all(
        d < STRONG for name, d in attributes.items() if name != attribute
    )


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` gives back."""

    method: str
    cases: tuple[CaseScore, ...]
    notes: tuple[str, ...] = ()

    @property
    def failures(self) -> list[CaseScore]:
        """The cases that gave no result."""
        return [case for case in self.cases if case.error]

    def summary(self, measure: str = "error_ratio") -> Summary | None:
        """A measure over all the cases that have it."""
        return Summary.of([c.measures[measure] for c in self.cases if measure in c.measures])

    def curve(self) -> Curve | None:
        """The course of the corrections, if any were scored."""
        if not self.cases or len(self.cases[0].curve) < 2:
            return None
        ratios = np.array([case.curve for case in self.cases])
        rises = np.diff(ratios)
        return Curve(
            tuple(ratios.mean(axis=0).tolist()), float(np.mean(rises > HARM)), float(rises.max())
        )

    def by_attribute(self, measure: str = "error_ratio") -> dict[tuple[str, str], Summary]:
        """The paper's table, keyed by attribute and degree. Empty cells are left out.

        "Mean" averages an attribute's degrees, each with the same weight. "Other" holds the
        cases with no strong attribute.
        """
        table: dict[tuple[str, str], Summary] = {}
        rated = [
            (c.attributes, c.measures[measure])
            for c in self.cases
            if c.attributes and measure in c.measures
        ]
        for attribute in ATTRIBUTES:
            cells = []
            for degree in (1, 2, STRONG):
                values = [
                    v
                    for rating, v in rated
                    if rating.get(attribute) == degree and counts_for_attribute(rating, attribute)
                ]
                if cell := Summary.of(values):
                    table[attribute, str(degree)] = cell
                    cells.append(cell)
            if cells:
                mean, deviation = np.mean([(cell.mean, cell.deviation) for cell in cells], axis=0)
                count = sum(cell.count for cell in cells)
                table[attribute, "Mean"] = Summary(float(mean), float(deviation), count)
        if other := Summary.of([v for rating, v in rated if max(rating.values()) < STRONG]):
            table["Other", ""] = other
        return table

    def write_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """One row a case."""
        write_bytes(path, encode_scores(self.cases), overwrite=overwrite)

    def write_json(self, path: PathLike, *, overwrite: bool = False) -> None:
        """The summary, the table by attribute, and every case."""
        content: dict[str, Any] = {
            "method": self.method,
            "notes": self.notes,
            "failures": len(self.failures),
            "summary": {
                name: asdict(found)
                for name in MEASURES | SPOT_MEASURES
                if (found := self.summary(name))
            },
            "by_attribute": [
                {"measure": measure, "attribute": attribute, "degree": degree, **asdict(cell)}
                for measure in ("error_ratio", "shadow_error_ratio")
                for (attribute, degree), cell in self.by_attribute(measure).items()
            ],
            "cases": [case.row() for case in self.cases],
        }
        if curve := self.curve():
            content["corrections"] = asdict(curve)
        document = encode_document("evaluation", format_version(self.cases), content)
        write_bytes(path, document, overwrite=overwrite)
