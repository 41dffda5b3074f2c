"""The commands that remove shadows."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import DeshadowError
from ..io.limits import MAX_PIXELS
from . import options as opt
from .printing import fail_with, note, progress_bar


def remove(
    photo: Annotated[Path, typer.Argument(help="The photo.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to write the result.")],
    strokes: Annotated[Path | None, typer.Option(help="Strokes: 255 lit, 128 shadow.")] = None,
    mask: Annotated[Path | None, typer.Option(help="A shadow mask, in place of strokes.")] = None,
    method: opt.Method = None,
    preset: opt.PresetFile = None,
    settings: opt.Settings = None,
    intermediates: Annotated[Path | None, typer.Option(help="A folder for every step.")] = None,
    overwrite: opt.Overwrite = False,
) -> None:
    """Remove the shadow from one photo."""
    from ..core.pipeline import remove_shadow
    from ..io.reading import read_photo
    from ..io.steps import write_steps
    from ..io.strokes import read_mask, read_strokes
    from ..io.writing import write_photo

    if (strokes is None) == (mask is None):
        raise DeshadowError("Give either --strokes or --mask.")
    source = read_photo(photo)
    lit, shadow = read_strokes(strokes, source) if strokes else (None, None)
    result = remove_shadow(
        source.pixels,
        lit,
        shadow,
        mask=read_mask(mask, source) if mask else None,
        **opt.gather_settings(method, preset, settings).options,
        **source.options,
    )
    if intermediates:
        write_steps(intermediates, result, source.metadata, overwrite)
    write_photo(output, result.image, source.metadata, overwrite=overwrite)
    for hint in result.hints:
        note(f"At row {hint.row}, column {hint.column}: {hint.advice}")


def batch(
    images: Annotated[Path, typer.Argument(help="The folder of photos.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
    strokes: Annotated[
        Path | None, typer.Option(help="A folder matched by name, or one file that teaches.")
    ] = None,
    masks: Annotated[
        Path | None, typer.Option("--masks", "--mask", help="The same, with masks.")
    ] = None,
    example: Annotated[
        Path | None, typer.Option(help="The marked photo that teaches the others.")
    ] = None,
    suffix: Annotated[
        str | None, typer.Option("--format", help="png, tif... [default: each photo's]")
    ] = None,
    method: opt.Method = None,
    preset: opt.PresetFile = None,
    settings: opt.Settings = None,
    overwrite: opt.Overwrite = False,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    max_pixels: opt.MaxPixels = MAX_PIXELS,
) -> None:
    """Remove the shadows from a folder of photos. Finished ones are skipped."""
    from ..batch import remove_in_folder

    with progress_bar() as progress:
        report = remove_in_folder(
            images,
            output,
            strokes=strokes,
            masks=masks,
            example=example,
            suffix=suffix,
            **opt.gather_settings(method, preset, settings).options,
            overwrite=overwrite,
            scheduler=scheduler,
            workers=workers,
            max_pixels=max_pixels,
            progress=progress,
        )
    counts = len(report.written), len(report.skipped), len(report.failures)
    print("{} written, {} skipped as finished, {} failed.".format(*counts))
    fail_with(report.failures, f"{counts[2]} of {sum(counts)} photos failed.")
