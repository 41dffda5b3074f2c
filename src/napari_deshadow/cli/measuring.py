"""The commands that fetch data sets and measure methods on them."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import DeshadowError
from ..io.atomic import check_target, write_bytes
from ..io.limits import MAX_PIXELS
from . import options as opt
from .network import prepare_network
from .printing import fail_with, note, print_table, progress_bar


def download(
    folder: Annotated[Path, typer.Argument(help="Where to put the data set.")],
    registry: Annotated[Path | None, typer.Option(help="A mirror's pooch registry.")] = None,
    scored_only: Annotated[
        bool, typer.Option("--scored-only", help="Only the 28 cases that have truth.")
    ] = False,
) -> None:
    """Fetch the paper's data set, the cases with truth first. Run again to resume."""
    from ..io.download import CREDIT, RESUME, download_dataset

    try:
        with progress_bar() as progress:
            download_dataset(folder, scored_only=scored_only, registry=registry, progress=progress)
    except KeyboardInterrupt:
        note(RESUME)
        raise
    print(f"The data set is in {folder}.\n{CREDIT}")


def check(
    dataset: opt.DatasetFolder,
    threshold: Annotated[float, typer.Option(help="The highest Q_d to accept.")] = 0.05,
    csv: opt.CsvFile = None,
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
        checks = check_truth(found, threshold=threshold, max_pixels=max_pixels, progress=progress)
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
    fail_with({c.case: c.error for c in checks if c.error}, "Some pairs could not be read.")


def evaluate(
    dataset: opt.DatasetFolder,
    results: Annotated[Path | None, typer.Option(help="Score this folder of images.")] = None,
    method: opt.Method = None,
    preset: opt.PresetFile = None,
    settings: opt.Settings = None,
    marks: opt.Marks = None,
    auto: Annotated[bool, typer.Option("--auto", help="Find the shadows with no strokes.")] = False,
    corrections: Annotated[
        int, typer.Option(min=0, help="Start from short strokes, and add this many simulated ones.")
    ] = 0,
    csv: opt.CsvFile = None,
    json: Annotated[Path | None, typer.Option(help="Write everything as JSON.")] = None,
    save: Annotated[Path | None, typer.Option(help="Keep the results in this folder.")] = None,
    overwrite: opt.Overwrite = False,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    max_pixels: opt.MaxPixels = MAX_PIXELS,
) -> None:
    """Score a method, or a folder of results, on a data set."""
    from .. import evaluation
    from ..evaluation.scores import HARM, MEASURES

    if results and (method or preset or settings or marks):
        raise DeshadowError("--results scores finished images, so it takes no method or settings.")
    for path in filter(None, (csv, json)):
        check_target(path, overwrite)
    chosen = opt.gather_settings(method, preset, settings)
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
            save=save,
            overwrite=overwrite,
            scheduler=scheduler,
            workers=workers,
            max_pixels=max_pixels,
            progress=progress,
        )
    print(
        f"{scores.method}: {len(scores.cases)} cases, {len(scores.failures)} failed.",
        *scores.notes,
        "",
        sep="\n",
    )
    summaries = [(title, scores.summary(measure)) for measure, title in MEASURES.items()]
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
    fail_with(failures, f"{len(failures)} of the cases failed. Each counts with error ratio 1.")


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
    overwrite: opt.Overwrite = False,
    max_pixels: opt.MaxPixels = MAX_PIXELS,
) -> None:
    """Measure how much the detected shadow depends on the strokes."""
    from ..evaluation import stroke_stability
    from ..io.folders import list_pictures
    from ..io.reading import read_photo
    from ..io.strokes import read_mask, read_strokes
    from ..io.writing import write_photo

    if output:
        check_target(output, overwrite)
    source = read_photo(photo, max_pixels=max_pixels)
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
            **opt.gather_settings(method, preset, settings).options,
            **source.options,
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
    marks: opt.Marks = None,
    overwrite: opt.Overwrite = False,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    max_pixels: opt.MaxPixels = MAX_PIXELS,
) -> None:
    """Learn the paper's six parameters, and save them as a preset."""
    from .. import evaluation
    from ..io.presets import save_preset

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


def report(
    dataset: opt.DatasetFolder,
    results: Annotated[
        list[Path], typer.Argument(help="The methods' folders, or a folder of them.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The site's folder.")],
    overwrite: opt.Overwrite = False,
    max_pixels: opt.MaxPixels = MAX_PIXELS,
) -> None:
    """Build a static site that compares methods."""
    from ..evaluation import build_report

    with progress_bar() as progress:
        scored = build_report(
            dataset, results, output, overwrite=overwrite, max_pixels=max_pixels, progress=progress
        )
    for remark in dict.fromkeys(remark for scores in scored for remark in scores.notes):
        note(remark)
    for scores in scored:
        for case in scores.failures:
            note(f"{scores.method} failed on {case.case}, which counts as 1: {case.error}")
    print(f"Open {output / 'index.html'}")
