"""The ``batch`` command, which removes the shadows from a folder of photos or of saved work."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..core.errors import DeshadowError
from ..io.atomic import check_folder
from ..io.images.band_options import band_options, chosen_bands
from ..io.limits import MAX_WORK_BYTES
from . import bands
from . import options as opt
from .network import prepare_network
from .printing import print_note, progress_bar, report_failures
from .startup import announce_compiling

if TYPE_CHECKING:
    from ..batch.report import BatchReport


def _print_report(report: "BatchReport") -> None:
    """Print what became of the files, and raise if any failed."""
    for path in report.passed_over:
        print_note(f"Passed over {path.name}.")
    written = len(report.written)
    skipped = len(report.skipped)
    failed = len(report.failures)
    print(f"{written} written, {skipped} skipped as finished, {failed} failed.")
    report_failures(report.failures, f"{failed} of {written + skipped + failed} photos failed.")


def batch(
    images: Annotated[
        Path, typer.Argument(help="The folder of photos, or of saved work (.deshadow files).")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="Write the results into this folder.")
    ],
    strokes: Annotated[
        Path | None,
        typer.Option(
            help="Read each photo's strokes from the file of the same name in this folder. A "
            "single file marks one example photo, and the other photos follow it."
        ),
    ] = None,
    masks: Annotated[
        Path | None,
        typer.Option(
            "--masks",
            "--mask",
            help="Use masks of the shadows in place of strokes. Give a folder or a single file, "
            "as for --strokes.",
        ),
    ] = None,
    auto: opt.Auto = False,
    touch_up: Annotated[
        Path | None,
        typer.Option(
            help="Even the light with its surroundings inside these masks. Give a folder of files "
            "named like the photos, or one file for all of them."
        ),
    ] = None,
    restore: Annotated[
        Path | None,
        typer.Option(
            help="Keep the original pixels inside these masks. Give a folder of files named like "
            "the photos, or one file for all of them."
        ),
    ] = None,
    example: Annotated[
        Path | None,
        typer.Option(
            help="Use this marked photo as the example for the photos that have no marks. By "
            "default it is the photo named like the single file of strokes or mask."
        ),
    ] = None,
    suffix: Annotated[
        str | None,
        typer.Option(
            "--format",
            help="Write the results in this format, such as png or tif. By default each result "
            "has the format of its photo.",
        ),
    ] = None,
    save_mask: Annotated[
        Path | None,
        typer.Option(
            help="Also write NAME_mask.tif into this folder. It shows which pixels changed."
        ),
    ] = None,
    save_gain: Annotated[
        Path | None,
        typer.Option(
            help="Also write NAME_gain.tif into this folder. It holds the factor by which each "
            "value changed."
        ),
    ] = None,
    method: opt.Method = None,
    preset: opt.PresetFile = None,
    settings: opt.Settings = None,
    overwrite: opt.Overwrite = False,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    max_pixels: opt.PhotoLimit = None,
    accept_changed: opt.AcceptChanged = False,
    max_work_bytes: opt.MaxWorkBytes = MAX_WORK_BYTES,
    channel_axis: bands.ChannelAxis = None,
    alpha: bands.Alpha = None,
    nodata: bands.NoData = None,
    value_range: bands.ValueRange = None,
    band_list: bands.BandList = None,
    frames: bands.FrameList = None,
) -> None:
    """Remove the shadows from a folder of photos.

    Give --strokes, --masks or --auto. With none of them, the command replays every .deshadow file
    in the folder. Each file then keeps its own settings, except for those that you name.

    Finished results are skipped, so the same command resumes an interrupted run. A bad file does
    not stop the others. The failures are listed at the end, and the exit code is then 1.
    """
    from ..batch import remove_in_folder, replay_folder
    from ..io.project.work import list_work

    run_preset = opt.resolve_preset(method, preset, settings)
    shared: dict[str, Any] = {
        "suffix": suffix,
        "save_mask": save_mask,
        "save_gain": save_gain,
        "overwrite": overwrite,
        "scheduler": scheduler,
        "workers": workers,
        "max_pixels": max_pixels,
        **band_options(channel_axis, alpha, nodata, value_range),
        **chosen_bands(bands.parse_bands(band_list)),
    }
    if frames is not None:  # the two functions have different defaults
        shared["frames"] = bands.parse_frames(frames)
    is_replay = not (strokes or masks or auto or example) and bool(list_work(images))
    if is_replay and (touch_up or restore):
        raise DeshadowError(
            f"{images} holds saved work, which has its own retouching. Add to it with "
            "deshadow remove, or give --strokes, --masks or --auto."
        )
    check_folder(output)
    announce_compiling()
    if run_preset.uses_network and (strokes or auto) and not scheduler:
        prepare_network()

    with progress_bar() as progress:
        if is_replay:
            # A preset overrides every saved parameter, and --set only those that it names.
            overrides = asdict(run_preset.parameters)
            if not preset:
                names = {setting.partition("=")[0].strip() for setting in settings or ()}
                overrides = {name: value for name, value in overrides.items() if name in names}
            report = replay_folder(
                images,
                output,
                method=run_preset.method if method or preset else None,
                parameters=overrides,
                accept_changed=accept_changed,
                max_bytes=max_work_bytes,
                **shared,
                progress=progress,
            )
        else:
            report = remove_in_folder(
                images,
                output,
                strokes=strokes,
                masks=masks,
                auto=auto,
                touch_up=touch_up,
                restore=restore,
                example=example,
                **run_preset.options,
                **shared,
                progress=progress,
            )
    _print_report(report)
