"""The ``check``, ``stability`` and ``tune`` commands."""

from pathlib import Path
from typing import Annotated

import typer

from ..io.atomic import check_target, write_bytes
from ..io.limits import MAX_PIXELS
from . import bands
from . import options as opt
from .printing import print_note, print_table, progress_bar, report_failures


def check(
    dataset: opt.DatasetFolder,
    threshold: Annotated[
        float, typer.Option(help="Accept a pair whose error Q_d is at most this.")
    ] = 0.05,
    csv: opt.CsvFile = None,
    channel_axis: bands.ChannelAxis = None,
    alpha: bands.Alpha = None,
    nodata: bands.NoData = None,
    value_range: bands.ValueRange = None,
    overwrite: opt.Overwrite = False,
    max_pixels: opt.MaxPixels = MAX_PIXELS,
) -> None:
    """Check that each truth in a data set matches its photo.

    Outside the shadow, a photo and its shadow-free truth should be the same. The error Q_d is their
    mean absolute difference plus its standard deviation, over the pixels where the photo is at
    least as bright as the truth.
    """
    from ..evaluation import check_truth, read_dataset
    from ..io.documents import encode_csv

    if csv:
        check_target(csv, overwrite)
    listed = read_dataset(dataset)
    with progress_bar() as progress:
        checks = check_truth(
            listed,
            threshold=threshold,
            max_pixels=max_pixels,
            progress=progress,
            **bands.band_options(channel_axis, alpha, nodata, value_range),
        )
    rows = []
    for pair in checks:
        q_d = "" if pair.q_d is None else f"{pair.q_d:.4f}"
        rows.append((pair.case, q_d, "accepted" if pair.accepted else "rejected"))
    print_table(("case", "Q_d", "verdict"), rows)
    print(f"{sum(pair.accepted for pair in checks)} of {len(checks)} pairs accepted.")
    for message in listed.remarks():
        print_note(message)
    if csv:
        columns = ("case", "q_d", "accepted", "error", "format_version")
        records = [vars(pair) | {"format_version": 1} for pair in checks]
        write_bytes(csv, encode_csv(columns, records), overwrite=overwrite)
    failures = {pair.case: pair.error for pair in checks if pair.error}
    report_failures(failures, "Some pairs could not be read.")


def stability(
    photo: Annotated[Path, typer.Argument(help="The photo in which to detect the shadow.")],
    strokes: Annotated[
        list[Path] | None,
        typer.Option(
            help="Read one set of strokes from this picture, or one from each picture in "
            "this folder. You may repeat this option."
        ),
    ] = None,
    mask: Annotated[
        Path | None, typer.Option(help="Simulate the sets of strokes from this mask of the shadow.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Write a map to this file. It shows the share of the sets that call each pixel "
            "shadow.",
        ),
    ] = None,
    count: Annotated[int, typer.Option(help="Simulate this many sets of strokes.")] = 10,
    seed: opt.Seed = 0,
    method: opt.Method = None,
    preset: opt.PresetFile = None,
    settings: opt.Settings = None,
    channel_axis: bands.ChannelAxis = None,
    alpha: bands.Alpha = None,
    nodata: bands.NoData = None,
    value_range: bands.ValueRange = None,
    overwrite: opt.Overwrite = False,
    max_pixels: opt.MaxPixels = MAX_PIXELS,
) -> None:
    """Measure how much detection depends on the strokes.

    The shadow is detected once for each set of strokes. Give at least two sets with --strokes, or
    give --mask to simulate them. The command prints the intersection over union of the masks,
    pooled over all pairs. A value of 1 is fully stable.
    """
    from ..evaluation import stroke_stability
    from ..io.images.folders import list_pictures
    from ..io.images.reading import read_photo
    from ..io.images.writing import write_photo
    from ..io.project.strokes import read_mask, read_strokes

    if output:
        check_target(output, overwrite)
    source = read_photo(photo, max_pixels=max_pixels, channel_axis=channel_axis)
    paths = []
    for path in strokes or ():
        if path.is_dir():
            for same_name in list_pictures(path).values():
                paths += same_name
        else:
            paths.append(path)
    stroke_sets = [read_strokes(path, source, max_pixels=max_pixels) for path in paths]
    # Reading the photo has already applied --channel-axis.
    options = source.options | bands.band_options(None, alpha, nodata, value_range)
    with progress_bar() as progress:
        result = stroke_stability(
            source.pixels,
            stroke_sets or None,
            mask=read_mask(mask, source, max_pixels=max_pixels) if mask else None,
            count=count,
            seed=seed,
            progress=progress,
            **opt.resolve_preset(method, preset, settings).options,
            **options,
        )
    if stroke_sets:
        description = f"{len(stroke_sets)} sets of strokes"
    else:
        description = f"{count} sets of simulated strokes"
    print(f"Agreement over {description}: {result.agreement:.3f} (1 is fully stable).")
    for failure in result.failures:
        print_note(f"{failure} It counts as an empty mask.")
    if output:
        write_photo(output, (result.frequency * 255).round().astype("uint8"), overwrite=overwrite)


def tune(
    dataset: opt.DatasetFolder,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="Write the learned parameters to this preset file."),
    ],
    attribute: Annotated[
        str | None,
        typer.Option(
            help="Learn only from the cases that have this attribute: texture, softness, "
            "brokenness or colourfulness."
        ),
    ] = None,
    evaluations: Annotated[
        int | None,
        typer.Option(
            help="Stop after trying this many sets of parameters. Without --seconds, the default "
            "is 60."
        ),
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(help="Stop the search after this many seconds.")
    ] = None,
    seed: opt.Seed = 0,
    marks: opt.StartingMarks = None,
    channel_axis: bands.ChannelAxis = None,
    alpha: bands.Alpha = None,
    nodata: bands.NoData = None,
    value_range: bands.ValueRange = None,
    overwrite: opt.Overwrite = False,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    max_pixels: opt.MaxPixels = MAX_PIXELS,
) -> None:
    """Learn the six parameters of the paper's method.

    The search is by differential evolution, on two thirds of the data set's scenes. The command
    prints the scores on those and on the other third, and saves the parameters as a preset.
    """
    from .. import evaluation
    from ..io.project.presets import save_preset

    check_target(output, overwrite)
    with progress_bar() as progress:
        tuning = evaluation.tune(
            dataset,
            attribute=attribute,
            evaluations=evaluations,
            seconds=seconds,
            seed=seed,
            marks=marks,
            scheduler=scheduler,
            workers=workers,
            max_pixels=max_pixels,
            progress=progress,
            **bands.band_options(channel_axis, alpha, nodata, value_range),
        )
    print(f"Tried {tuning.evaluations} sets of parameters.", *tuning.notes, "", sep="\n")
    rows = []
    for name, cases, (paper_score, learned_score) in (
        ("training", tuning.training, tuning.training_scores),
        ("held out", tuning.held_out, tuning.held_out_scores),
    ):
        rows.append((name, len(cases), f"{paper_score:.3f}", f"{learned_score:.3f}"))
    print_table(("mean error ratio", "cases", "paper's values", "learned"), rows)
    paper_score, learned_score = tuning.held_out_scores
    if learned_score >= paper_score:
        print_note("The learned values do no better than the paper's on the held-out scenes.")
    save_preset(output, tuning.preset, overwrite=overwrite)
