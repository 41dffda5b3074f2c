"""Hold a method's scores on a data set, summarise them, and write them as CSV and JSON.

The table by attribute is that of Gong and Cosker (2016), section 4.C.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..io.atomic import PathLike, write_bytes
from ..io.datasets.attributes import ATTRIBUTES
from ..io.documents import encode_csv, encode_document

# The name of each measure in files, and its label for people. `CaseScore` defines them.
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
COLUMNS = ("case", *MEASURES, *ATTRIBUTES, "error", "format_version")  # Every CSV file has these.
STRONG = 3  # The highest degree of an attribute. 1 is weak, and 2 is medium.
HARMFUL_RISE = 0.02  # A correction that raises a case's error ratio by more than this is harmful.


def _curve_columns(points: int) -> tuple[str, ...]:
    return tuple(f"error_ratio_after_{count}" for count in range(points))


@dataclass(frozen=True)
class CaseScore:
    """The scores of one case. A failed case scores as its unchanged photo: its error ratio is 1.

    A case with truth has the five measures of `score`: ``error_ratio``, ``shadow_error_ratio``,
    ``psnr``, ``ssim`` and ``lab_mae``. If its photo or truth cannot be used, it has only the first
    two. When one of this package's methods runs, there are two more:

    - ``mask_iou``: the intersection over union of the detected mask and the set's, always at full
      size. It is left out if the case has no mask, or the method ran from it.
    - ``seconds``: the time of the last run, without reading, compiling or loading. Cases run side
      by side, so pass ``workers=1`` for reliable times.

    A case with labelled spots, and a result at full size, has three measures that need no truth. A
    spot's colour is the logarithm of its mean plus 8/255 of white, and a *pair* is a spot in shadow
    with a lit spot on the same material. A case with no pair has only ``harmed``.

    - ``gap``: the mean share of a pair's difference in colour that is left. The photo itself scores
      1, and 1.5 is the most that a pair counts for. Two spots of one material always differ a
      little, so a perfect result scores above 0.
    - ``missed``: the share of pairs whose shadow spot was brightened by under a third of that
      difference.
    - ``harmed``: the share of all lit spots, in pairs or alone, whose colour moved by over 0.12.
    """

    case: str
    """The name of the case."""
    measures: dict[str, float]
    """The value of each measure, by its name."""
    attributes: dict[str, int] = field(default_factory=dict)
    """The case's degree of ``texture``, ``softness``, ``brokenness`` and ``colourfulness``, each
    from 1 to 3, as far as the set's ``attributes.csv`` rates them."""
    error: str | None = None
    """Why the case failed, or None if it did not."""
    curve: tuple[float, ...] = ()
    """The error ratio from the first marks and after each correction. Empty with no corrections."""
    compared_at: int | None = None
    """The side of the square at which it was compared, or None if that was at full size."""

    def row(self) -> dict[str, Any]:
        """Return the case as a row of the CSV file, by the names of the columns."""
        row = {"case": self.case, **self.measures, **self.attributes, "error": self.error}
        if self.compared_at:
            row["compared_at"] = self.compared_at
        return row | dict(zip(_curve_columns(len(self.curve)), self.curve, strict=True))


def format_version(cases: Sequence[CaseScore]) -> int:
    """Return the lowest version of the file format that can hold some scores.

    In version 1, every score is at full size. Version 2 adds ``compared_at``, and 3 the spots.
    """
    if any("harmed" in case.measures for case in cases):
        return 3
    if any(case.compared_at for case in cases):
        return 2
    return 1


def encode_scores(cases: Sequence[CaseScore], methods: Sequence[str] = ()) -> bytes:
    """Return CSV with one row for each case. ``methods`` gives a first column, one for each row."""
    version = format_version(cases)
    curve_points = max((len(case.curve) for case in cases), default=0)
    columns = [*COLUMNS, *_curve_columns(curve_points)]
    if version >= 2:
        columns.append("compared_at")
    if version >= 3:
        columns.extend(SPOT_MEASURES)
    rows = [case.row() | {"format_version": version} for case in cases]
    if methods:
        columns.insert(0, "method")
        for row, method in zip(rows, methods, strict=True):
            row["method"] = method
    return encode_csv(columns, rows)


@dataclass(frozen=True)
class Summary:
    """The statistics of one measure over some cases. It prints as ``mean (deviation)``."""

    mean: float
    """The mean over the cases."""
    deviation: float
    """The standard deviation of the population, which divides by `count`."""
    count: int
    """The number of cases."""

    @classmethod
    def of(cls, values: list[float]) -> "Summary | None":
        """Return the summary of some values, or None if there are none."""
        if not values:
            return None
        # A perfect result has an infinite PSNR, whose deviation is NaN.
        with np.errstate(invalid="ignore"):
            return cls(float(np.mean(values)), float(np.std(values)), len(values))

    def __str__(self) -> str:
        return f"{self.mean:.3f} ({self.deviation:.3f})"


@dataclass(frozen=True)
class Curve:
    """How the results improve as a simulated user corrects them."""

    means: tuple[float, ...]
    """The mean error ratio from the first marks, and after each correction."""
    harmful: float
    """The share of all corrections that raised their case's error ratio by over 0.02."""
    worst_rise: float
    """The most that one correction raised a case's error ratio. It is negative if all helped."""


def counts_for_attribute(attributes: dict[str, int], attribute: str) -> bool:
    """Tell whether a case is rated for an attribute, and no other of its attributes is strong."""
    other_degrees = [degree for name, degree in attributes.items() if name != attribute]
    return attribute in attributes and all(degree < STRONG for degree in other_degrees)


@dataclass(frozen=True)
class Evaluation:
    """The scores of one method on a data set, as `evaluate` returns them."""

    method: str
    """The name of the method, or of the folder of results."""
    cases: tuple[CaseScore, ...]
    """The scores of each case, including those that failed."""
    notes: tuple[str, ...] = ()
    """Sentences on what the method ran from, what was not scored, and what was resized."""

    @property
    def failures(self) -> list[CaseScore]:
        """The cases that gave no usable result. Each has its reason in ``error``."""
        return [case for case in self.cases if case.error]

    def summary(self, measure: str = "error_ratio") -> Summary | None:
        """Summarise a measure over all the cases that have it. Each case has the same weight.

        Parameters
        ----------
        measure : str
            The name of any measure that `CaseScore` lists.

        Returns
        -------
        Summary or None
            Its mean, deviation and count, or None if no case has the measure.
        """
        values = [case.measures[measure] for case in self.cases if measure in case.measures]
        return Summary.of(values)

    def curve(self) -> Curve | None:
        """Summarise the error ratio over the course of the corrections.

        Returns
        -------
        Curve or None
            Its ``means``, ``harmful`` and ``worst_rise``, or None if there were no corrections.
        """
        if not self.cases or len(self.cases[0].curve) < 2:
            return None
        ratios = np.array([case.curve for case in self.cases])
        rises = np.diff(ratios)
        return Curve(
            means=tuple(ratios.mean(axis=0).tolist()),
            harmful=float(np.mean(rises > HARMFUL_RISE)),
            worst_rise=float(rises.max()),
        )

    def by_attribute(self, measure: str = "error_ratio") -> dict[tuple[str, str], Summary]:
        """Summarise a measure by attribute and degree, as in section 4.C of the paper.

        A case counts for an attribute unless another of its attributes has degree 3.

        Parameters
        ----------
        measure : str
            The name of any measure that `CaseScore` lists.

        Returns
        -------
        dict
            A `Summary` under each key ``(attribute, degree)`` that has cases. The degree is
            ``"1"``, ``"2"``, ``"3"`` or ``"Mean"``. ``"Mean"`` averages the degrees' means and
            deviations, with the same weight for each degree. The key ``("Other", "")`` holds the
            cases with no degree of 3. The dict is empty if no case is rated.
        """
        rated = [case for case in self.cases if case.attributes and measure in case.measures]

        def summarise(cases: list[CaseScore]) -> Summary | None:
            return Summary.of([case.measures[measure] for case in cases])

        table: dict[tuple[str, str], Summary] = {}
        for attribute in ATTRIBUTES:
            counted = [case for case in rated if counts_for_attribute(case.attributes, attribute)]
            cells = []
            for degree in (1, 2, STRONG):
                cell = summarise([case for case in counted if case.attributes[attribute] == degree])
                if cell:
                    table[attribute, str(degree)] = cell
                    cells.append(cell)
            if cells:
                mean, deviation = np.mean([(cell.mean, cell.deviation) for cell in cells], axis=0)
                count = sum(cell.count for cell in cells)
                table[attribute, "Mean"] = Summary(float(mean), float(deviation), count)
        other = summarise([case for case in rated if max(case.attributes.values()) < STRONG])
        if other:
            table["Other", ""] = other
        return table

    def write_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a CSV file with one row for each case.

        The columns are ``case``, the measures, the attributes, ``error`` and ``format_version``,
        and with corrections ``error_ratio_after_0`` and so on. The format version is 1 if every
        score is at full size. Version 2 adds ``compared_at``, which is empty for a case at full
        size. Version 3 also adds ``gap``, ``missed`` and ``harmed``, for scores at spots.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool
            Whether an existing file may be replaced.

        Raises
        ------
        DeshadowError
            If the file exists and may not be replaced, or cannot be written.
        """
        write_bytes(path, encode_scores(self.cases), overwrite=overwrite)

    def write_json(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a JSON file with the notes, the summaries, the table by attribute and every case.

        With corrections it also has the `curve`. Its format versions are those of `write_csv`.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool
            Whether an existing file may be replaced.

        Raises
        ------
        DeshadowError
            If the file exists and may not be replaced, or cannot be written.
        """
        summaries = {}
        for measure in MEASURES | SPOT_MEASURES:
            summary = self.summary(measure)
            if summary:
                summaries[measure] = asdict(summary)
        cells = []
        for measure in ("error_ratio", "shadow_error_ratio"):
            for (attribute, degree), cell in self.by_attribute(measure).items():
                key = {"measure": measure, "attribute": attribute, "degree": degree}
                cells.append(key | asdict(cell))
        content: dict[str, Any] = {
            "method": self.method,
            "notes": self.notes,
            "failures": len(self.failures),
            "summary": summaries,
            "by_attribute": cells,
            "cases": [case.row() for case in self.cases],
        }
        curve = self.curve()
        if curve:
            content["corrections"] = asdict(curve)
        document = encode_document("evaluation", format_version(self.cases), content)
        write_bytes(path, document, overwrite=overwrite)
