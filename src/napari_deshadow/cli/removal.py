"""The commands that remove shadows."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..core.errors import DeshadowError
from ..io.atomic import check_folder, check_target
from ..io.images.band_options import chosen_bands
from ..io.limits import MAX_PIXELS, MAX_WORK_BYTES
from ..io.project.presets import Preset
from . import options as opt
from .bands import (
    Alpha,
    BandList,
    ChannelAxis,
    FrameList,
    NoData,
    ValueRange,
    band_options,
    parse_bands,
    parse_frames,
)
from .network import prepare_network
from .printing import note, progress_bar, report_failures
from .startup import announce_compiling
from .streaming import SurveyRun

if TYPE_CHECKING:
    from ..core.model.marks import Marks
    from ..core.types import Array
    from ..io.images.change_rasters import ChangeFiles
    from ..io.images.metadata import PhotoFile
    from ..io.project.mark_files import MarkedFrames, MarkFiles
    from ..io.project.work import Work

AcceptChanged = Annotated[
    bool, typer.Option("--accept-changed", help="Replay on a photo that has changed.")
]
MaxWorkBytes = Annotated[int, typer.Option(help="Refuse larger saved work.")]


def _refuse_replacing_photo(photo: Path, targets: list[Path]) -> None:
    """Saved work refers to its photo, and is of no use once that is replaced."""
    for target in targets:
        if target.exists() and photo.exists() and target.samefile(photo):
            raise DeshadowError(
                f"{target} is the photo that the saved work needs. Write under another name."
            )


def _refuse_replacing_inputs(photo: Path, others: list[Path], targets: list[Path]) -> None:
    """Refuse targets that belong to an input. Only the first, the result, may replace the photo."""
    from ..io.images.sidecars import FileSet, files_of, refuse_inputs

    own, *beside = files_of(photo)
    refuse_inputs(targets, FileSet([*beside, *(file for it in others for file in files_of(it))]))
    refuse_inputs(targets[1:], FileSet([own]))


def _add_retouching(
    work: "Work", source: "PhotoFile", files: "MarkFiles", max_pixels: int
) -> "Work":
    """Add the brushes' masks to what saved work holds."""
    from ..io.project.strokes import read_mask

    for name in ("touch_up", "restore"):
        if path := getattr(files, name):
            area: Any = read_mask(path, source, max_pixels=max_pixels)
            if (before := getattr(work, name)) is not None and before.shape == area.shape:
                area = area | before
            work = replace(work, **{name: area})
    return work


def _prepare_network_for(marks_by_frame: Iterable["Marks[Array]"], preset: Preset) -> None:
    if preset.uses_network and any(frame_marks.needs_detector for frame_marks in marks_by_frame):
        prepare_network()


def _remove_in_frames(
    output: Path,
    marked: "MarkedFrames",
    preset: Preset,
    overwrite: bool,
    intermediates: Path | None,
    changes: "ChangeFiles",
) -> None:
    from ..batch.frames import relight_file

    if intermediates:
        raise DeshadowError("--intermediates shows the steps of one frame. Name one in --frames.")
    _prepare_network_for((frame_marks for _, frame_marks in marked.values()), preset)
    with progress_bar() as progress:
        relight_file(output, marked, preset, overwrite, progress=progress, changes=changes)


def remove(
    photo: Annotated[Path, typer.Argument(help="The photo, or saved work (.deshadow) to replay.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to write the result.")],
    strokes: Annotated[Path | None, typer.Option(help="Strokes: 255 lit, 128 shadow.")] = None,
    mask: Annotated[Path | None, typer.Option(help="A shadow mask, in place of strokes.")] = None,
    auto: opt.Auto = False,
    touch_up: Annotated[
        Path | None, typer.Option(help="A mask of where to even the light with its surroundings.")
    ] = None,
    restore: Annotated[
        Path | None, typer.Option(help="A mask of where to keep the original.")
    ] = None,
    method: opt.Method = None,
    preset: opt.PresetFile = None,
    settings: opt.Settings = None,
    intermediates: Annotated[Path | None, typer.Option(help="A folder for every step.")] = None,
    save_work: Annotated[Path | None, typer.Option(help="Also save the work (.deshadow).")] = None,
    save_mask: Annotated[
        Path | None, typer.Option(help="A TIFF of the pixels that changed.")
    ] = None,
    save_gain: Annotated[
        Path | None, typer.Option(help="A TIFF of the factor on each value.")
    ] = None,
    channel_axis: ChannelAxis = None,
    alpha: Alpha = None,
    nodata: NoData = None,
    value_range: ValueRange = None,
    band_list: BandList = None,
    frames: FrameList = None,
    accept_changed: AcceptChanged = False,
    overwrite: opt.Overwrite = False,
    stream: opt.Stream = None,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    limit: opt.PhotoLimit = None,
    max_work_bytes: MaxWorkBytes = MAX_WORK_BYTES,
) -> None:
    """Remove the shadows from one photo, or from a survey that does not fit in memory."""
    from ..io.images import stage_files, writing
    from ..io.images.change_rasters import ChangeFiles, Relit, check_distinct
    from ..io.images.sidecars import plan_sidecars
    from ..io.images.stacks import frame_of
    from ..io.project import work as saved
    from ..io.project.mark_files import MarkFiles, read_marked_frames

    replaying = photo.suffix.lower() == saved.SUFFIX
    sources = (strokes is not None or auto) + (mask is not None) + replaying
    if sources > 1 or not (sources or touch_up):
        raise DeshadowError(
            "Give a photo with either --strokes or --mask, or with --auto, or saved work alone."
        )
    if save_work and save_work.suffix.lower() != saved.SUFFIX:
        raise DeshadowError(f"The name of saved work must end in {saved.SUFFIX}.")
    writing.format_of(output)
    changes = ChangeFiles.named(save_mask, save_gain)
    for target in filter(None, (output, save_work, *changes.kinds)):
        check_target(target, overwrite)
    if intermediates:
        stage_files.check_steps_folder(intermediates, overwrite)
    bands = band_options(channel_axis, alpha, nodata, value_range)
    bands |= chosen_bands(parse_bands(band_list))
    asked = parse_frames(frames)
    files = MarkFiles(strokes, mask, touch_up, restore)
    targets = [
        output,
        *changes.kinds,
        *(intermediates / name for name in stage_files.FILES if intermediates),
    ]
    check_distinct(targets)
    changes = stage_files.with_step_changes(changes, intermediates)
    marks = [path for path in (*vars(files).values(), preset) if path]
    max_pixels, whole_only = (
        limit or MAX_PIXELS,
        {"--intermediates": intermediates, "--save-work": save_work},
    )
    options = [name for name, value in whole_only.items() if value]
    survey = SurveyRun(
        output, overwrite, stream, scheduler, workers, limit, options, asked, changes, intermediates
    )

    announce_compiling()
    if replaying:
        work = saved.load_work(photo, max_bytes=max_work_bytes, max_pixels=max_pixels)
        _refuse_replacing_photo(work.photo, targets)
        _refuse_replacing_inputs(work.photo, [photo, *marks], targets)
        if asked and not work.frame:
            raise DeshadowError(f"{photo} holds the work on one photo, so --frames does not apply.")
        chosen = opt.resolve_preset(method, preset, settings, work.preset)
        work = replace(work, preset=chosen, options=work.options | bands)
        if survey.try_replay(work, accept_changed, touch_up=touch_up, restore=restore):
            return None
        whole = work.open_all(accept_changed=accept_changed, max_pixels=max_pixels)
        whole = replace(whole, metadata=replace(whole.metadata, marks=tuple(marks)))
        source = frame_of(whole, work.frame)
        work = _add_retouching(work, source, files, max_pixels)
    else:
        _refuse_replacing_photo(photo, targets if save_work else [])
        _refuse_replacing_inputs(photo, marks, targets)
        chosen = opt.resolve_preset(method, preset, settings)
        if survey.try_remove(photo, vars(files) | {"auto": auto}, chosen, bands):
            return None
        marked = read_marked_frames(photo, files, auto, asked, bands, max_pixels)
        if save_work and list(marked) != [0]:
            raise DeshadowError("--save-work holds frame 0 alone. Save work on others in napari.")
        if len(marked) > 1:
            return _remove_in_frames(output, marked, chosen, overwrite, intermediates, changes)
        ((source, frame_marks),) = marked.values()
        work = saved.Work.of_frames(photo, chosen, {(): frame_marks}, bands)
    if source.metadata.bands:  # saved work holds their numbers, not their names
        work = replace(work, options=work.options | {"bands": source.metadata.bands})
    plan_sidecars(output, source.metadata, overwrite)  # refuses now what it would refuse later
    _prepare_network_for(work.frames.values(), chosen)
    result = work.replay(source)

    relit = Relit.of(source, result)
    if intermediates:
        stage_files.write_steps(intermediates, result, relit.metadata, overwrite)
    if save_work:
        work = replace(work, fingerprint=saved.fingerprint(source.pixels))
        saved.save_work(save_work, work, overwrite=overwrite)
    if work.frame and (asked or writing.format_of(output) == "TIFF"):
        from ..batch.replay import write_result

        write_result(output, work, whole, overwrite, asked=asked, changes=changes)
    else:
        with changes.written(output, {"": relit}, overwrite):
            writing.write_photo(output, relit.after, relit.metadata, overwrite=overwrite)
    for remark in result.notes:
        note(remark)
    for hint in result.hints:
        note(f"At row {hint.row}, column {hint.column}: {hint.advice}")


def batch(
    images: Annotated[Path, typer.Argument(help="The folder of photos, or of saved work.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
    strokes: Annotated[
        Path | None, typer.Option(help="A folder matched by name, or one file that teaches.")
    ] = None,
    masks: Annotated[
        Path | None, typer.Option("--masks", "--mask", help="The same, with masks.")
    ] = None,
    auto: opt.Auto = False,
    touch_up: Annotated[
        Path | None,
        typer.Option(help="Masks of where to even the light: a folder, or one for all."),
    ] = None,
    restore: Annotated[
        Path | None, typer.Option(help="The same, of where to keep the original.")
    ] = None,
    example: Annotated[
        Path | None, typer.Option(help="The marked photo that teaches the others.")
    ] = None,
    suffix: Annotated[
        str | None, typer.Option("--format", help="png, tif... [default: each photo's]")
    ] = None,
    save_mask: Annotated[
        Path | None, typer.Option(help="A folder for TIFFs of the pixels that changed.")
    ] = None,
    save_gain: Annotated[
        Path | None, typer.Option(help="A folder for TIFFs of the factor on each value.")
    ] = None,
    method: opt.Method = None,
    preset: opt.PresetFile = None,
    settings: opt.Settings = None,
    overwrite: opt.Overwrite = False,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    max_pixels: opt.PhotoLimit = None,
    accept_changed: AcceptChanged = False,
    max_work_bytes: MaxWorkBytes = MAX_WORK_BYTES,
    channel_axis: ChannelAxis = None,
    alpha: Alpha = None,
    nodata: NoData = None,
    value_range: ValueRange = None,
    band_list: BandList = None,
    frames: FrameList = None,
) -> None:
    """Remove the shadows from a folder of photos, or replay a folder of saved work.

    Finished results are skipped.
    """
    from ..batch import remove_in_folder, replay_folder
    from ..io.project.work import list_work

    chosen = opt.resolve_preset(method, preset, settings)
    shared: dict[str, Any] = {
        "suffix": suffix,
        "save_mask": save_mask,
        "save_gain": save_gain,
        "overwrite": overwrite,
        "scheduler": scheduler,
        "workers": workers,
        **({"max_pixels": max_pixels} if max_pixels else {}),
        **band_options(channel_axis, alpha, nodata, value_range),
        **chosen_bands(parse_bands(band_list)),
        **({"frames": parse_frames(frames)} if frames is not None else {}),
    }
    replaying = not (strokes or masks or auto or example) and list_work(images)
    if replaying and (touch_up or restore):
        raise DeshadowError(
            f"{images} holds saved work, which has its own retouching. Add to it with "
            "deshadow remove, or give --strokes, --masks or --auto."
        )
    check_folder(output)
    announce_compiling()
    if chosen.uses_network and (strokes or auto) and not scheduler:
        prepare_network()
    with progress_bar() as progress:
        if not replaying:
            report = remove_in_folder(
                images,
                output,
                strokes=strokes,
                masks=masks,
                auto=auto,
                touch_up=touch_up,
                restore=restore,
                example=example,
                **chosen.options,
                **shared,
                progress=progress,
            )
        else:
            named = {setting.partition("=")[0].strip() for setting in settings or ()}
            report = replay_folder(
                images,
                output,
                method=chosen.method if method or preset else None,
                parameters={
                    k: v for k, v in vars(chosen.parameters).items() if preset or k in named
                },
                accept_changed=accept_changed,
                max_bytes=max_work_bytes,
                **shared,
                progress=progress,
            )
    for path in report.passed_over:
        note(f"Passed over {path.name}.")
    counts = len(report.written), len(report.skipped), len(report.failures)
    print("{} written, {} skipped as finished, {} failed.".format(*counts))
    report_failures(report.failures, f"{counts[2]} of {sum(counts)} photos failed.")
