"""Build the comparison site: static files that need no server and no network."""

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
from .scores import HARM, MEASURES, Evaluation, encode_scores
from .sources import FolderSource

TEMPLATES = Path(__file__).with_name("site")
MARKER = "site.json"
SITE_FILES = {MARKER, "index.html", "site.css", "site.js", "scores.csv", "pictures"}
PICTURE_SIDE = 640  # pixels
FULL_ERROR = 0.25  # of white; the top of the error maps' scale


def _method_folders(results: PathLike | Sequence[PathLike]) -> list[Path]:
    folders = []
    for place in results if isinstance(results, list | tuple) else [results]:
        place = Path(str(place)).absolute()
        folders += [place] if list_pictures(place) else subfolders(place)
    if not folders:
        raise DeshadowError(f"Found no results in {results}. Give one folder of images a method.")
    names = [folder.name for folder in folders]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise DeshadowError(f"Two folders of results are named {repeated[0]!r}. Rename one.")
    return folders


def _check_site(site: Path, overwrite: bool) -> None:
    if not site.exists() or (site.is_dir() and not any(site.iterdir())):
        return
    if not (site / MARKER).is_file():
        raise DeshadowError(f"{site} is not a site built by this command. Choose a new folder.")
    if not overwrite:
        raise DeshadowError(f"{site} exists. Pass --overwrite (overwrite=True) to rebuild it.")


def _as_bytes(picture: Array) -> Array:
    return np.rint(as_rgb(picture) * 255).astype(np.uint8)


def _result_and_error(truth: Array, _: Array, result: Array) -> tuple[Array, Array]:
    levels = np.rint(np.minimum(pixel_errors(result, truth) / FULL_ERROR, 1) * 255)
    colours = cv2.applyColorMap(levels.astype(np.uint8), cv2.COLORMAP_INFERNO)
    return _as_bytes(result), colours[..., ::-1]


def _draw_case(folder: Path, number: int, pair: Pair, sources: list[FolderSource | None]) -> None:
    """Files are named by number, so no name from the data reaches a path or an address."""
    shrink = min(PICTURE_SIDE / max(pair.shape), 1)
    shape = tuple(max(round(side * shrink), 1) for side in pair.shape)

    def save(names: tuple[str, str], pictures: list[Array]) -> None:
        for name, picture in zip(names, pictures, strict=True):
            Image.fromarray(resize(picture, shape)).save(
                folder / f"{number}-{name}.jpg", quality=88
            )

    given = Comparison(pair.truth, pair.photo.pixels, **pair.values)
    save(("truth", "photo"), given.gather(lambda *parts: list(map(_as_bytes, parts))))
    for index, source in enumerate(sources):
        if source is not None:
            pictures = pair.compare(source.read(pair))
            save((f"{index}", f"{index}-error"), pictures.gather(_result_and_error))


def _without_paths(evaluation: Evaluation, *folders: Path) -> Evaluation:
    """A published page should not tell where the files lie."""

    def trimmed(text: str | None) -> str | None:
        for folder in folders:
            text = text and text.replace(str(folder), folder.name)
        return text

    return replace(
        evaluation, cases=tuple(replace(c, error=trimmed(c.error)) for c in evaluation.cases)
    )


def _columns(evaluations: list[Evaluation], measure: str) -> dict[str, list[Any]]:
    """Each method's summary over all cases, by attribute, and over the other cases."""
    tables = [evaluation.by_attribute(measure) for evaluation in evaluations]
    columns = {"All cases": [evaluation.summary(measure) for evaluation in evaluations]}
    for key in [(attribute, "Mean") for attribute in ATTRIBUTES] + [("Other", "")]:
        if key in tables[0]:
            columns[key[0].capitalize()] = [table[key] for table in tables]
    return columns


def _page(
    dataset: Dataset, evaluations: list[Evaluation], drawn: list[bool], size: int | None
) -> str:
    ratios = {name: _columns(evaluations, name) for name in ("error_ratio", "shadow_error_ratio")}
    others = {MEASURES[m]: [e.summary(m) for e in evaluations] for m in ("psnr", "ssim", "lab_mae")}
    names = [evaluation.method for evaluation in evaluations]
    charts = {MEASURES[name]: columns for name, columns in ratios.items()}
    if len(ratios["error_ratio"]) == 1:  # with no attributes, the two ratios are the axes
        charts = {"Error ratio": {MEASURES[name]: c["All cases"] for name, c in ratios.items()}}
    curves = {e.method: curve for e in evaluations if (curve := e.curve())}
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template("index.html").render(
        title=dataset.folder.name,
        evaluations=evaluations,
        ranking=np.argsort(
            [cell.mean for cell in ratios["error_ratio"]["All cases"]], kind="stable"
        ).tolist(),
        boards={
            MEASURES["error_ratio"]: ratios["error_ratio"] | others,
            MEASURES["shadow_error_ratio"]: ratios["shadow_error_ratio"],
        },
        degrees=[evaluation.by_attribute() for evaluation in evaluations],
        charts={title: parallel_coordinates(names, columns) for title, columns in charts.items()},
        curves=curves,
        curve_chart=curves and correction_curves(names, curves),
        harm=HARM,
        drawn=drawn,
        size=size,
        full_error=FULL_ERROR,
    )


def _publish(built: Path, site: Path, old: Path) -> None:
    """Swap the new site in. Files that someone added to the old one move across."""
    if site.exists():
        for extra in [path for path in site.iterdir() if path.name not in SITE_FILES]:
            copy_entry(extra, built / extra.name)
        site.rename(old)
    try:
        built.rename(site)
    except OSError:
        if old.exists():
            old.rename(site)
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
    """Score each method's folder of results, and write ``site/index.html``.

    ``results`` is a folder that holds one folder a method, or a list of the methods' folders.
    If any result is 256 x 256, every method is compared at that size. ``size`` and the band
    options are those of `evaluate`.
    """
    dataset, folders, site = as_dataset(dataset), _method_folders(results), Path(site).resolve()
    _check_site(site, overwrite)

    def scored(folder: Path) -> Evaluation:
        return evaluate(
            dataset, results=folder, size=size, max_pixels=max_pixels, progress=progress, **bands
        )

    evaluations = list(map(scored, folders))
    sides = [{case.compared_at for case in e.cases} for e in evaluations]
    if size is None and (size := next(filter(None, set().union(*sides)), None)):
        evaluations = [
            e if used == {size} else scored(folder)
            for e, used, folder in zip(evaluations, sides, folders, strict=True)
        ]
    shown = [
        _without_paths(e, dataset.folder, folder)
        for e, folder in zip(evaluations, folders, strict=True)
    ]
    sources = [FolderSource.of(folder) for folder in folders]
    cases, reading = dataset.with_truth(), ReadOptions(max_pixels, size, **bands)
    drawn = ["psnr" in case.measures for case in evaluations[0].cases]
    try:
        with tempfile.TemporaryDirectory(
            prefix=".deshadow-", dir=make_folder(site.parent)
        ) as scratch:
            pictures = make_folder(Path(scratch, "new", "pictures"))

            def draw(number: int) -> None:
                usable = [
                    None if e.cases[number].error else s
                    for s, e in zip(sources, evaluations, strict=True)
                ]
                _draw_case(pictures, number, Pair(cases[number], reading), usable)

            for failure in Tasks().map(draw, np.flatnonzero(drawn).tolist(), "Drawing", progress):
                if failure is not None:
                    raise DeshadowError(f"Cannot write {site}: {failure}")
            built = pictures.parent
            methods = [e.method for e in shown for _ in e.cases]
            table = encode_scores([case for e in shown for case in e.cases], methods)
            (built / "scores.csv").write_bytes(table)
            (built / MARKER).write_bytes(
                encode_document("site", 1, {"methods": [f.name for f in folders]})
            )
            (built / "index.html").write_text(
                _page(dataset, shown, drawn, size), "utf-8", "replace"
            )
            for name in ("site.css", "site.js"):
                shutil.copyfile(TEMPLATES / name, built / name)
            _publish(built, site, Path(scratch, "old"))
    except OSError as error:
        raise DeshadowError(f"Cannot write {site}: {error.strerror or error}.") from error
    return evaluations
