"""Build the site that compares methods: static files that need no server and no network.

Its tables and charts are those of Gong and Cosker (2016), sections 4.C and 4.D. The page itself is
the Jinja2 template ``site/index.html``.
"""

import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import cv2
import jinja2
import numpy as np
from PIL import Image

from ..batch.tasks import Tasks
from ..core.errors import DeshadowError
from ..core.numerics.resampling import resize
from ..core.types import Array, Progress, no_progress
from ..io.atomic import PathLike, copy_entry, make_folder
from ..io.datasets.attributes import ATTRIBUTES
from ..io.datasets.layouts import Dataset, as_dataset
from ..io.documents import encode_document
from ..io.images.folders import list_pictures, subfolders
from ..io.limits import MAX_PIXELS
from .benchmark import evaluate
from .cases import BandOptions, Pair, ReadOptions
from .chart import correction_curves, parallel_coordinates
from .comparison import Comparison
from .metrics import as_rgb, pixel_errors
from .scores import HARMFUL_RISE, MEASURES, Evaluation, encode_scores
from .sources import FolderSource

TEMPLATES = Path(__file__).with_name("site")
MARKER = "site.json"  # Only a folder with this file is taken for a site that may be replaced.
SITE_FILES = {MARKER, "index.html", "site.css", "site.js", "scores.csv", "pictures"}
PICTURE_SIDE = 640  # The gallery's pictures are at most this many pixels along their longer side.
FULL_ERROR = 0.25  # An error of this share of white has the last colour of the error maps.


def _method_folders(results: PathLike | Sequence[PathLike]) -> list[Path]:
    """Return one folder for each method. A folder with no pictures stands for its subfolders."""
    folders = []
    for path in results if isinstance(results, list | tuple) else [results]:
        folder = Path(str(path)).absolute()
        folders += [folder] if list_pictures(folder) else subfolders(folder)
    if not folders:
        raise DeshadowError(f"Found no results in {results}. Give one folder of images a method.")
    names = [folder.name for folder in folders]
    for name in names:
        if names.count(name) > 1:
            raise DeshadowError(f"Two folders of results are named {name!r}. Rename one.")
    return folders


def _check_site(site: Path, overwrite: bool) -> None:
    """Raise a `DeshadowError` unless a folder is new, empty, or a site that may be replaced."""
    if not site.exists() or (site.is_dir() and not any(site.iterdir())):
        return
    if not (site / MARKER).is_file():
        raise DeshadowError(f"{site} is not a site built by this command. Choose a new folder.")
    if not overwrite:
        raise DeshadowError(f"{site} exists. Pass --overwrite (overwrite=True) to rebuild it.")


def _resized_side(evaluations: list[Evaluation]) -> int | None:
    """Return the side of the square at which any case was compared, or None if none was resized."""
    for evaluation in evaluations:
        for case in evaluation.cases:
            if case.compared_at:
                return case.compared_at
    return None


def _as_8_bit_rgb(picture: Array) -> Array:
    return np.rint(as_rgb(picture) * 255).astype(np.uint8)


def _result_and_error_map(truth: Array, _photo: Array, result: Array) -> tuple[Array, Array]:
    """Return a result and its coloured error map, both as 8-bit RGB."""
    levels = np.rint(np.minimum(pixel_errors(result, truth) / FULL_ERROR, 1) * 255)
    bgr = cv2.applyColorMap(levels.astype(np.uint8), cv2.COLORMAP_INFERNO)
    return _as_8_bit_rgb(result), bgr[..., ::-1]


def _write_case_pictures(
    folder: Path, number: int, pair: Pair, sources: list[FolderSource | None]
) -> None:
    """Write a case's truth and photo, and each method's result and error map, as small JPEGs.

    The source of a method that failed on the case is None. Files are named by the numbers of the
    case and the method, so that no name from the data gets into a path or a link.
    """
    factor = min(PICTURE_SIDE / max(pair.shape), 1)
    shape = tuple(max(round(side * factor), 1) for side in pair.shape)

    def save(names: tuple[str, str], pictures: list[Array]) -> None:
        for name, picture in zip(names, pictures, strict=True):
            path = folder / f"{number}-{name}.jpg"
            Image.fromarray(resize(picture, shape)).save(path, quality=88)

    originals = Comparison(pair.truth, pair.photo.pixels, **pair.values)
    save(
        ("truth", "photo"),
        originals.gather(lambda truth, photo: (_as_8_bit_rgb(truth), _as_8_bit_rgb(photo))),
    )
    for method_number, source in enumerate(sources):
        if source is not None:
            comparison = pair.compare(source.read(pair))
            names = (f"{method_number}", f"{method_number}-error")
            save(names, comparison.gather(_result_and_error_map))


def _without_paths(evaluation: Evaluation, *folders: Path) -> Evaluation:
    """Shorten some folders to their names in the errors, which a published page shows."""
    cases = []
    for case in evaluation.cases:
        error = case.error
        if error:
            for folder in folders:
                error = error.replace(str(folder), folder.name)
        cases.append(replace(case, error=error))
    return replace(evaluation, cases=tuple(cases))


def _attribute_columns(evaluations: list[Evaluation], measure: str) -> dict[str, list[Any]]:
    """Return the columns of a leaderboard: all cases, each attribute, and the other cases.

    Each column is under its heading, and has one `Summary` for each method.
    """
    tables = [evaluation.by_attribute(measure) for evaluation in evaluations]
    columns = {"All cases": [evaluation.summary(measure) for evaluation in evaluations]}
    keys = [(attribute, "Mean") for attribute in ATTRIBUTES] + [("Other", "")]
    for name, degree in keys:
        if (name, degree) in tables[0]:
            columns[name.capitalize()] = [table[name, degree] for table in tables]
    return columns


def _render_page(
    dataset: Dataset, evaluations: list[Evaluation], has_pictures: list[bool], size: int | None
) -> str:
    """Fill in the template ``index.html``, whose first comment describes its variables."""
    methods = [evaluation.method for evaluation in evaluations]
    all_pixels_title = MEASURES["error_ratio"]
    shadow_title = MEASURES["shadow_error_ratio"]
    all_pixels = _attribute_columns(evaluations, "error_ratio")
    shadow_pixels = _attribute_columns(evaluations, "shadow_error_ratio")
    other_measures = {}
    for measure in ("psnr", "ssim", "lab_mae"):
        summaries = [evaluation.summary(measure) for evaluation in evaluations]
        other_measures[MEASURES[measure]] = summaries
    ranking = np.argsort([summary.mean for summary in all_pixels["All cases"]], kind="stable")

    if len(all_pixels) > 1:
        chart_columns = {all_pixels_title: all_pixels, shadow_title: shadow_pixels}
    else:
        # With no attributes there is one chart, whose axes are the two error ratios.
        both = {all_pixels_title: all_pixels["All cases"], shadow_title: shadow_pixels["All cases"]}
        chart_columns = {"Error ratio": both}
    charts = {
        title: parallel_coordinates(methods, columns) for title, columns in chart_columns.items()
    }

    curves = {}
    for evaluation in evaluations:
        curve = evaluation.curve()
        if curve:
            curves[evaluation.method] = curve

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template("index.html").render(
        title=dataset.folder.name,
        evaluations=evaluations,
        ranking=ranking.tolist(),
        leaderboards={all_pixels_title: all_pixels | other_measures, shadow_title: shadow_pixels},
        attribute_tables=[evaluation.by_attribute() for evaluation in evaluations],
        charts=charts,
        curves=curves,
        curve_chart=correction_curves(methods, curves) if curves else None,
        harmful_rise=HARMFUL_RISE,
        has_pictures=has_pictures,
        size=size,
        full_error=FULL_ERROR,
    )


def _write_tables(folder: Path, evaluations: list[Evaluation]) -> None:
    """Write the scores of all methods as one CSV file, and the file that marks a site."""
    cases = []
    method_of_case = []
    for evaluation in evaluations:
        for case in evaluation.cases:
            cases.append(case)
            method_of_case.append(evaluation.method)
    (folder / "scores.csv").write_bytes(encode_scores(cases, method_of_case))
    methods = [evaluation.method for evaluation in evaluations]
    (folder / MARKER).write_bytes(encode_document("site", 1, {"methods": methods}))


def _replace_site(new_site: Path, site: Path, backup: Path) -> None:
    """Move a new site into place. Files that someone added to the old one are copied across."""
    if site.exists():
        for extra in [path for path in site.iterdir() if path.name not in SITE_FILES]:
            copy_entry(extra, new_site / extra.name)
        site.rename(backup)
    try:
        new_site.rename(site)
    except OSError:
        if backup.exists():
            backup.rename(site)
        raise


def build_report(
    dataset: Dataset | PathLike,
    results: PathLike | Sequence[PathLike],
    site: PathLike,
    *,
    size: int | None = None,
    overwrite: bool = False,
    max_pixels: int = MAX_PIXELS,
    progress: Progress = no_progress,
    **bands: Unpack[BandOptions],
) -> list[Evaluation]:
    """Score the results of several methods, and write a web site that compares them.

    The site has a leaderboard, charts by attribute, a gallery with error maps, and all scores as
    ``scores.csv``. Its ``index.html`` opens from disk and needs no network. It holds reduced copies
    of the photos, so publish it only if their licence allows that. To add a method, add its folder
    and build again with ``overwrite=True``.

    Parameters
    ----------
    dataset : Dataset or path
        The data set, or its folder. It must have truth.
    results : path or list of paths
        A folder that holds one folder of result images for each method, or a list of the methods'
        folders. A method takes its folder's name. If that has subfolders ``after-0``, ``after-1``
        and so on, as `evaluate` saves them with ``corrections``, the site draws their curve.
    site : path
        The folder to write. It must be new, empty, or a site that this function built.
    size : int, optional
        Compare every case at this many pixels square, as for `evaluate`. By default at full size.
        But if any result is 256 x 256, every method is compared at that size, and the page says so.
    overwrite : bool
        Whether an existing site may be replaced. Files that were added to its folder are kept.
    max_pixels : int
        The most pixels that a file may have.
    progress : callable
        Called as ``progress(label, fraction)``, from 0 to 1 for each method and again for the
        pictures. Raise from it to cancel.
    **bands
        ``channel_axis``, ``alpha``, ``nodata`` and ``value_range``, as for `evaluate`.

    Returns
    -------
    list of Evaluation
        The scores of each method, in the order of the folders.

    Raises
    ------
    DeshadowError
        If there are no results or no truth, two methods have the same name, or the site cannot be
        written. An existing site is then left as it was.

    References
    ----------
    H. Gong and D. Cosker, "Interactive Removal and Ground Truth for Difficult Shadow Scenes",
    JOSA A, 2016, sections 4.C and 4.D. arXiv:1608.00762.
    """
    dataset = as_dataset(dataset)
    folders = _method_folders(results)
    site = Path(site).resolve()
    _check_site(site, overwrite)

    def evaluate_folder(folder: Path, size: int | None) -> Evaluation:
        return evaluate(
            dataset, results=folder, size=size, max_pixels=max_pixels, progress=progress, **bands
        )

    evaluations = [evaluate_folder(folder, size) for folder in folders]
    if size is None:
        # Scores at different sizes cannot be compared. So if one result is small, all are resized.
        size = _resized_side(evaluations)
        for index, folder in enumerate(folders):
            if any(case.compared_at != size for case in evaluations[index].cases):
                evaluations[index] = evaluate_folder(folder, size)

    published = [
        _without_paths(evaluation, dataset.folder, folder)
        for evaluation, folder in zip(evaluations, folders, strict=True)
    ]
    sources = [FolderSource.of(folder) for folder in folders]
    cases = dataset.with_truth()
    read_options = ReadOptions(max_pixels, size, **bands)
    # A case whose photo or truth could not be used has only the two error ratios.
    has_pictures = ["psnr" in case.measures for case in evaluations[0].cases]

    def write_gallery(folder: Path) -> None:
        def write_case(number: int) -> None:
            working_sources = [
                None if evaluation.cases[number].error else source
                for source, evaluation in zip(sources, evaluations, strict=True)
            ]
            _write_case_pictures(folder, number, Pair(cases[number], read_options), working_sources)

        numbers = np.flatnonzero(has_pictures).tolist()
        for failure in Tasks().map(write_case, numbers, "Drawing", progress):
            if failure is not None:
                raise DeshadowError(f"Cannot write {site}: {failure}")

    # The site is built beside its place and then renamed, so it appears whole or not at all.
    try:
        parent = make_folder(site.parent)
        with tempfile.TemporaryDirectory(prefix=".deshadow-", dir=parent) as scratch:
            new_site = Path(scratch, "new")
            write_gallery(make_folder(new_site / "pictures"))
            _write_tables(new_site, published)
            page = _render_page(dataset, published, has_pictures, size)
            (new_site / "index.html").write_text(page, encoding="utf-8", errors="replace")
            for name in ("site.css", "site.js"):
                shutil.copyfile(TEMPLATES / name, new_site / name)
            _replace_site(new_site, site, backup=Path(scratch, "old"))
    except OSError as error:
        raise DeshadowError(f"Cannot write {site}: {error.strerror or error}.") from error
    return evaluations
