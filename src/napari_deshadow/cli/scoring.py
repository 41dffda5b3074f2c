"""The ``evaluate`` and ``report`` commands, which score methods on a data set."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..core.errors import DeshadowError
from ..io.atomic import check_target
from ..io.limits import MAX_PIXELS
from . import bands
from . import options as opt
from .network import prepare_network
from .printing import print_note, print_table, progress_bar, report_failures

if TYPE_CHECKING:
    from ..evaluation.scores import Evaluation

Size = Annotated[
    int | None,
    typer.Option(
        min=1,
        help="Compare every case at this many pixels square, such as 256. By default cases are "
        "compared at full size.",
    ),
]


def _print_scores(scores: "Evaluation") -> None:
    """Print the summary of each measure, the effect of corrections, and the table by attribute."""
    from ..evaluation.scores import HARMFUL_RISE, MEASURES, SPOT_MEASURES

    heading = f"{scores.method}: {len(scores.cases)} cases, {len(scores.failures)} failed."
    print(heading, *scores.notes, "", sep="\n")
    measure_rows = []
    for measure, title in (MEASURES | SPOT_MEASURES).items():
        if summary := scores.summary(measure):
            measure_rows.append((title, summary, summary.count))
    print_table(("measure", "mean (deviation)", "cases"), measure_rows)

    if curve := scores.curve():
        print()
        means = [f"{mean:.3f}" for mean in curve.means]
        print_table(("corrections", "mean error ratio"), enumerate(means))
        print(
            f"{curve.harmful:.1%} of corrections raised the ratio by over {HARMFUL_RISE}; "
            f"the largest rise was {max(curve.worst_rise, 0):.2f}."
        )

    if all_pixels := scores.by_attribute():
        shadow_pixels = scores.by_attribute("shadow_error_ratio")
        print()
        rows = [(*key, cell, shadow_pixels[key], cell.count) for key, cell in all_pixels.items()]
        print_table(("attribute", "degree", "all pixels", "shadow pixels", "cases"), rows)


def evaluate(
    dataset: opt.DatasetFolder,
    results: Annotated[
        Path | None,
        typer.Option(
            help="Score the images in this folder, in place of running a method. They must be "
            "named like the cases."
        ),
    ] = None,
    method: opt.Method = None,
    preset: opt.PresetFile = None,
    settings: opt.Settings = None,
    marks: opt.StartingMarks = None,
    auto: Annotated[
        bool,
        typer.Option(
            "--auto", help="Find the shadows without strokes. This is the same as --marks none."
        ),
    ] = False,
    corrections: Annotated[
        int,
        typer.Option(
            min=0,
            help="Let a simulated user add this many strokes, each where the result is worst. By "
            "default the method then starts from short strokes.",
        ),
    ] = 0,
    csv: opt.CsvFile = None,
    json: Annotated[
        Path | None, typer.Option(help="Write all the scores to this JSON file.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(help="Save the method's result images in this folder.")
    ] = None,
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
    """Score a method, or a folder of results, on a data set.

    Each result is compared with its shadow-free truth. An error ratio of 0 is perfect, and 1 is no
    better than the photo. A data set with no truth is scored at the spots in its spots.csv.

    A case that fails scores as its unchanged photo. It is listed, and the exit code is then 1.
    """
    from .. import evaluation

    if results and (method or preset or settings or marks):
        raise DeshadowError("--results scores finished images, so it takes no method or settings.")
    for path in (csv, json):
        if path:
            check_target(path, overwrite)
    run_preset = opt.resolve_preset(method, preset, settings)
    if run_preset.uses_network and not (results or scheduler or marks == "masks"):
        prepare_network()
    with progress_bar() as progress:
        scores = evaluation.evaluate(
            dataset,
            results=results,
            **run_preset.options,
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
    _print_scores(scores)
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
        list[Path],
        typer.Argument(
            help="One folder of result images for each method, or one folder of such folders."
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="Write the site into this folder.")
    ],
    size: Size = None,
    channel_axis: bands.ChannelAxis = None,
    alpha: bands.Alpha = None,
    nodata: bands.NoData = None,
    value_range: bands.ValueRange = None,
    overwrite: opt.Overwrite = False,
    max_pixels: opt.MaxPixels = MAX_PIXELS,
) -> None:
    """Build a web site that compares the results of methods.

    The site opens from disk, and needs no server. It holds copies of the photos, so publish it only
    if their licence allows that. To add a method, add its folder and run again with --overwrite.
    """
    from ..evaluation import build_report

    with progress_bar() as progress:
        evaluations = build_report(
            dataset,
            results,
            output,
            size=size,
            overwrite=overwrite,
            max_pixels=max_pixels,
            progress=progress,
            **bands.band_options(channel_axis, alpha, nodata, value_range),
        )
    # Most notes are about the data set, and so are the same for every method.
    messages = [message for scores in evaluations for message in scores.notes]
    for message in dict.fromkeys(messages):
        print_note(message)
    for scores in evaluations:
        for case in scores.failures:
            print_note(f"{scores.method} failed on {case.case}, which counts as 1: {case.error}")
    print(f"Open {output / 'index.html'}")
