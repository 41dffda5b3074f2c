"""The commands that score methods on a data set."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import DeshadowError
from ..io.atomic import check_target
from ..io.limits import MAX_PIXELS
from . import bands
from . import options as opt
from .network import prepare_network
from .printing import note, print_table, progress_bar, report_failures

Size = Annotated[
    int | None, typer.Option(min=1, help="Compare at this many pixels square, such as 256.")
]


def evaluate(
    dataset: opt.DatasetFolder,
    results: Annotated[Path | None, typer.Option(help="Score this folder of images.")] = None,
    method: opt.Method = None,
    preset: opt.PresetFile = None,
    settings: opt.Settings = None,
    marks: opt.StartingMarks = None,
    auto: Annotated[bool, typer.Option("--auto", help="Find the shadows with no strokes.")] = False,
    corrections: Annotated[
        int, typer.Option(min=0, help="Start from short strokes, and add this many simulated ones.")
    ] = 0,
    csv: opt.CsvFile = None,
    json: Annotated[Path | None, typer.Option(help="Write everything as JSON.")] = None,
    save: Annotated[Path | None, typer.Option(help="Keep the results in this folder.")] = None,
    size: Size = None,
    channel_axis: bands.ChannelAxis = None,
    alpha: bands.Alpha = None,
    nodata: bands.NoData = None,
    value_range: bands.ValueRange = None,
    overwrite: opt.Overwrite = False,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    max_pixels: opt.MaxPixels = MAX_PIXELS,
) -> None:
    """Score a method, or a folder of results, on a data set."""
    from .. import evaluation
    from ..evaluation.scores import HARM, MEASURES, SPOT_MEASURES

    if results and (method or preset or settings or marks):
        raise DeshadowError("--results scores finished images, so it takes no method or settings.")
    for path in filter(None, (csv, json)):
        check_target(path, overwrite)
    chosen = opt.resolve_preset(method, preset, settings)
    if chosen.uses_network and not (results or scheduler or marks == "masks"):
        prepare_network()
    with progress_bar() as progress:
        scores = evaluation.evaluate(
            dataset,
            results=results,
            **chosen.options,
            marks=marks,
            auto=auto,
            corrections=corrections,
            size=size,
            save=save,
            overwrite=overwrite,
            scheduler=scheduler,
            workers=workers,
            max_pixels=max_pixels,
            progress=progress,
            **bands.band_options(channel_axis, alpha, nodata, value_range),
        )
    print(
        f"{scores.method}: {len(scores.cases)} cases, {len(scores.failures)} failed.",
        *scores.notes,
        "",
        sep="\n",
    )
    summaries = [
        (title, scores.summary(measure)) for measure, title in (MEASURES | SPOT_MEASURES).items()
    ]
    print_table(
        ("measure", "mean (deviation)", "cases"), [(t, s, s.count) for t, s in summaries if s]
    )
    if curve := scores.curve():
        print()
        print_table(("corrections", "mean error ratio"), enumerate(f"{m:.3f}" for m in curve.means))
        print(f"{curve.harmful:.1%} of corrections raised the ratio by over {HARM}", end="")
        print(f"; the largest rise was {max(curve.worst_rise, 0):.2f}.")
    if table := scores.by_attribute():
        shadow = scores.by_attribute("shadow_error_ratio")
        print()
        rows = [(*key, cell, shadow[key], cell.count) for key, cell in table.items()]
        print_table(("attribute", "degree", "all pixels", "shadow pixels", "cases"), rows)
    if csv:
        scores.write_csv(csv, overwrite=overwrite)
    if json:
        scores.write_json(json, overwrite=overwrite)
    failures = {case.case: str(case.error) for case in scores.failures}
    figure = "error ratio" if scores.summary() else "gap"
    report_failures(failures, f"{len(failures)} of the cases failed. Each counts with {figure} 1.")


def report(
    dataset: opt.DatasetFolder,
    results: Annotated[
        list[Path], typer.Argument(help="The methods' folders, or a folder of them.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The site's folder.")],
    size: Size = None,
    channel_axis: bands.ChannelAxis = None,
    alpha: bands.Alpha = None,
    nodata: bands.NoData = None,
    value_range: bands.ValueRange = None,
    overwrite: opt.Overwrite = False,
    max_pixels: opt.MaxPixels = MAX_PIXELS,
) -> None:
    """Build a static site that compares methods."""
    from ..evaluation import build_report

    with progress_bar() as progress:
        scored = build_report(
            dataset,
            results,
            output,
            size=size,
            overwrite=overwrite,
            max_pixels=max_pixels,
            progress=progress,
            **bands.band_options(channel_axis, alpha, nodata, value_range),
        )
    for remark in dict.fromkeys(remark for scores in scored for remark in scores.notes):
        note(remark)
    for scores in scored:
        for case in scores.failures:
            note(f"{scores.method} failed on {case.case}, which counts as 1: {case.error}")
    print(f"Open {output / 'index.html'}")
