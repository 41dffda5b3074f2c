"""The commands that check truth, measure stability and learn parameters."""

from pathlib import Path
from typing import Annotated

import typer

from ..io.atomic import check_target, write_bytes
from ..io.limits import MAX_PIXELS
from . import bands
from . import options as opt
from .printing import note, print_table, progress_bar, report_failures


def check(
    dataset: opt.DatasetFolder,
    threshold: Annotated[float, typer.Option(help="The highest Q_d to accept.")] = 0.05,
    csv: opt.CsvFile = None,
    channel_axis: bands.ChannelAxis = None,
    alpha: bands.Alpha = None,
    nodata: bands.NoData = None,
    value_range: bands.ValueRange = None,
    overwrite: opt.Overwrite = False,
    max_pixels: opt.MaxPixels = MAX_PIXELS,
) -> None:
    """Check that each shadow-free truth matches its photo."""
    from ..evaluation import check_truth, read_dataset
    from ..io.documents import encode_csv

    if csv:
        check_target(csv, overwrite)
    found = read_dataset(dataset)
    with progress_bar() as progress:
        checks = check_truth(
            found,
            threshold=threshold,
            max_pixels=max_pixels,
            progress=progress,
            **bands.band_options(channel_axis, alpha, nodata, value_range),
        )
    rows = [
        (c.case, "" if c.q_d is None else f"{c.q_d:.4f}", "accepted" if c.accepted else "rejected")
        for c in checks
    ]
    print_table(("case", "Q_d", "verdict"), rows)
    print(f"{sum(c.accepted for c in checks)} of {len(checks)} pairs accepted.")
    for remark in found.remarks():
        note(remark)
    if csv:
        columns = ("case", "q_d", "accepted", "error", "format_version")
        write_bytes(
            csv,
            encode_csv(columns, (vars(c) | {"format_version": 1} for c in checks)),
            overwrite=overwrite,
        )
    report_failures({c.case: c.error for c in checks if c.error}, "Some pairs could not be read.")


def stability(
    photo: Annotated[Path, typer.Argument(help="The photo.")],
    strokes: Annotated[
        list[Path] | None, typer.Option(help="One set, or a folder of them. Repeat it.")
    ] = None,
    mask: Annotated[Path | None, typer.Option(help="Simulate strokes from this mask.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the map here.")
    ] = None,
    count: Annotated[int, typer.Option(help="How many sets to simulate.")] = 10,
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
    """Measure how much the detected shadow depends on the strokes."""
    from ..evaluation import stroke_stability
    from ..io.images.folders import list_pictures
    from ..io.images.reading import read_photo
    from ..io.images.writing import write_photo
    from ..io.project.strokes import read_mask, read_strokes

    if output:
        check_target(output, overwrite)
    source = read_photo(photo, max_pixels=max_pixels, channel_axis=channel_axis)
    groups = [
        g for p in strokes or () for g in (list_pictures(p).values() if p.is_dir() else [[p]])
    ]
    sets = [read_strokes(path, source, max_pixels=max_pixels) for group in groups for path in group]
    with progress_bar() as progress:
        found = stroke_stability(
            source.pixels,
            sets or None,
            mask=read_mask(mask, source, max_pixels=max_pixels) if mask else None,
            count=count,
            seed=seed,
            progress=progress,
            **opt.resolve_preset(method, preset, settings).options,
            **source.options | bands.band_options(None, alpha, nodata, value_range),
        )
    kind = f"{len(sets)} sets of strokes" if sets else f"{count} sets of simulated strokes"
    print(f"Agreement over {kind}: {found.agreement:.3f} (1 is fully stable).")
    for failure in found.failures:
        note(f"{failure} It counts as an empty mask.")
    if output:
        write_photo(output, (found.frequency * 255).round().astype("uint8"), overwrite=overwrite)


def tune(
    dataset: opt.DatasetFolder,
    output: Annotated[Path, typer.Option("--output", "-o", help="The preset file to write.")],
    attribute: Annotated[str | None, typer.Option(help="Learn for this attribute alone.")] = None,
    evaluations: Annotated[
        int | None, typer.Option(help="Try this many sets. [default: 60]")
    ] = None,
    seconds: Annotated[float | None, typer.Option(help="Search for this long.")] = None,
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
    """Learn the paper's six parameters, and save them as a preset."""
    from .. import evaluation
    from ..io.project.presets import save_preset

    check_target(output, overwrite)
    with progress_bar() as progress:
        found = evaluation.tune(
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
    print(f"Tried {found.evaluations} sets of parameters.", *found.notes, "", sep="\n")
    parts = (
        ("training", found.training, found.training_scores),
        ("held out", found.held_out, found.held_out_scores),
    )
    rows = [
        (name, len(cases), *(f"{score:.3f}" for score in scores)) for name, cases, scores in parts
    ]
    print_table(("mean error ratio", "cases", "paper's values", "learned"), rows)
    if found.held_out_scores[1] >= found.held_out_scores[0]:
        note("The learned values do no better than the paper's on the held-out scenes.")
    save_preset(output, found.preset, overwrite=overwrite)
