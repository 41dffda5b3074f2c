"""The ``remove`` command, which removes the shadows from one photo or replays one saved work."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..core.errors import DeshadowError
from ..io.atomic import check_target
from ..io.images.band_options import band_options, chosen_bands
from ..io.limits import MAX_PIXELS, MAX_WORK_BYTES
from ..io.project.presets import Preset
from . import bands
from . import options as opt
from .network import prepare_network
from .printing import print_note, progress_bar
from .startup import announce_compiling
from .streaming import SurveyRun

if TYPE_CHECKING:
    from ..core.model.marks import Marks
    from ..core.types import Array
    from ..io.images.change_rasters import ChangeFiles
    from ..io.images.metadata import PhotoFile
    from ..io.project.mark_files import MarkedFrames, MarkFiles
    from ..io.project.work import Work


def _refuse_replacing_photo(photo: Path, targets: list[Path]) -> None:
    """Raise if a target is the photo of saved work, which would be of no use without it."""
    for target in targets:
        if target.exists() and photo.exists() and target.samefile(photo):
            raise DeshadowError(
                f"{target} is the photo that the saved work needs. Write under another name."
            )


def _refuse_replacing_inputs(photo: Path, other_inputs: list[Path], targets: list[Path]) -> None:
    """Raise if a target is an input or its sidecar. Only the first target may replace the photo."""
    from ..io.images.sidecars import FileSet, input_files, refuse_inputs

    photo_file, *protected = input_files(photo)
    for path in other_inputs:
        protected.extend(input_files(path))
    refuse_inputs(targets, FileSet(protected))
    refuse_inputs(targets[1:], FileSet([photo_file]))


def _add_retouching(
    work: "Work", source: "PhotoFile", files: "MarkFiles", max_pixels: int
) -> "Work":
    """Return the work with the masks of --touch-up and --restore added to its own retouching."""
    from ..io.project.strokes import read_mask

    for name in ("touch_up", "restore"):
        path = getattr(files, name)
        if not path:
            continue
        area: Any = read_mask(path, source, max_pixels=max_pixels)
        saved_area = getattr(work, name)
        if saved_area is not None and saved_area.shape == area.shape:
            area = area | saved_area
        work = replace(work, **{name: area})
    return work


def _prepare_network_for(marks_by_frame: Iterable["Marks[Array]"], preset: Preset) -> None:
    """Load the network if any frame will need it."""
    if preset.uses_network and any(marks.needs_detector for marks in marks_by_frame):
        prepare_network()


def _remove_in_frames(
    output: Path,
    marked: "MarkedFrames",
    preset: Preset,
    overwrite: bool,
    intermediates: Path | None,
    changes: "ChangeFiles",
) -> None:
    """Relight several frames of a TIFF, and write the result."""
    from ..batch.frames import relight_file

    if intermediates:
        raise DeshadowError("--intermediates shows the steps of one frame. Name one in --frames.")
    _prepare_network_for((marks for _, marks in marked.values()), preset)
    with progress_bar() as progress:
        relight_file(output, marked, preset, overwrite, progress=progress, changes=changes)


def remove(
    photo: Annotated[
        Path, typer.Argument(help="The photo, or saved work (a .deshadow file) to replay.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", help="Write the result to this file. Its suffix sets the format."
        ),
    ],
    strokes: Annotated[
        Path | None,
        typer.Option(
            help="Read the strokes from this picture, in which 255 is lit and 128 is shadow. Any "
            "other two colours work too."
        ),
    ] = None,
    mask: Annotated[
        Path | None,
        typer.Option(help="Use this mask of the shadow in place of strokes. Bright is shadow."),
    ] = None,
    auto: opt.Auto = False,
    touch_up: Annotated[
        Path | None,
        typer.Option(
            help="Even the light with its surroundings inside this mask. It may be the only mark."
        ),
    ] = None,
    restore: Annotated[
        Path | None, typer.Option(help="Keep the original pixels inside this mask, bit for bit.")
    ] = None,
    method: opt.Method = None,
    preset: opt.PresetFile = None,
    settings: opt.Settings = None,
    intermediates: Annotated[
        Path | None, typer.Option(help="Also write the output of every stage into this folder.")
    ] = None,
    save_work: Annotated[
        Path | None,
        typer.Option(help="Also save the marks and settings to this .deshadow file, to replay."),
    ] = None,
    save_mask: Annotated[
        Path | None, typer.Option(help="Also write this TIFF, which shows which pixels changed.")
    ] = None,
    save_gain: Annotated[
        Path | None,
        typer.Option(
            help="Also write this TIFF, which holds the factor by which each value changed."
        ),
    ] = None,
    channel_axis: bands.ChannelAxis = None,
    alpha: bands.Alpha = None,
    nodata: bands.NoData = None,
    value_range: bands.ValueRange = None,
    band_list: bands.BandList = None,
    frames: bands.FrameList = None,
    accept_changed: opt.AcceptChanged = False,
    overwrite: opt.Overwrite = False,
    stream: opt.Stream = None,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    limit: opt.PhotoLimit = None,
    max_work_bytes: opt.MaxWorkBytes = MAX_WORK_BYTES,
) -> None:
    """Remove the shadows from one photo.

    Give the photo with --strokes, --mask or --auto, or give saved work alone. Pictures of marks may
    have any size with the photo's aspect ratio.

    A large tiled TIFF or VRT is streamed in tiles, so it need not fit in memory. If such a run is
    interrupted, the same command resumes it.
    """
    from ..io.images import stage_files, writing
    from ..io.images.change_rasters import ChangeFiles, RelitFrame, check_distinct
    from ..io.images.sidecars import plan_sidecars
    from ..io.images.stacks import extract_frame
    from ..io.project import work as work_files
    from ..io.project.mark_files import MarkFiles, read_marked_frames
    from ..io.project.mark_pictures import fingerprint

    # Check the arguments and the outputs before any work is done.
    is_replay = photo.suffix.lower() == work_files.SUFFIX
    shadow_sources = [strokes is not None or auto, mask is not None, is_replay]
    if shadow_sources.count(True) > 1 or not (any(shadow_sources) or touch_up):
        raise DeshadowError(
            "Give a photo with either --strokes or --mask, or with --auto, or saved work alone."
        )
    if save_work and save_work.suffix.lower() != work_files.SUFFIX:
        raise DeshadowError(f"The name of saved work must end in {work_files.SUFFIX}.")
    output_format = writing.format_of(output)
    changes = ChangeFiles.named(save_mask, save_gain)
    for target in (output, save_work, *changes.kinds):
        if target:
            check_target(target, overwrite)
    targets = [output, *changes.kinds]
    if intermediates:
        stage_files.check_stage_folder(intermediates, overwrite)
        targets += [intermediates / name for name in stage_files.FILES]
    options = band_options(channel_axis, alpha, nodata, value_range)
    options |= chosen_bands(bands.parse_bands(band_list))
    requested = bands.parse_frames(frames)
    check_distinct(targets)
    changes = stage_files.with_stage_changes(changes, intermediates)

    files = MarkFiles(strokes, mask, touch_up, restore)
    other_inputs = [path for path in (strokes, mask, touch_up, restore, preset) if path]
    max_pixels = limit or MAX_PIXELS
    unstreamable_options = []
    if intermediates:
        unstreamable_options.append("--intermediates")
    if save_work:
        unstreamable_options.append("--save-work")
    survey = SurveyRun(
        output=output,
        overwrite=overwrite,
        stream=stream,
        scheduler=scheduler,
        workers=workers,
        max_pixels=limit,
        unstreamable_options=unstreamable_options,
        frames=requested,
        changes=changes,
        intermediates=intermediates,
    )

    # Read the photo and its marks as a `Work`. Surveys and several marked frames end here.
    announce_compiling()
    if is_replay:
        work = work_files.load_work(photo, max_bytes=max_work_bytes, max_pixels=max_pixels)
        _refuse_replacing_photo(work.photo, targets)
        _refuse_replacing_inputs(work.photo, [photo, *other_inputs], targets)
        if requested and not work.frame:
            raise DeshadowError(f"{photo} holds the work on one photo, so --frames does not apply.")
        run_preset = opt.resolve_preset(method, preset, settings, work.preset)
        work = replace(work, preset=run_preset, options=work.options | options)
        if survey.try_replay(work, accept_changed, touch_up=touch_up, restore=restore):
            return
        stack = work.open_all(accept_changed=accept_changed, max_pixels=max_pixels)
        stack = replace(stack, metadata=replace(stack.metadata, marks=tuple(other_inputs)))
        source = extract_frame(stack, work.frame)
        work = _add_retouching(work, source, files, max_pixels)
    else:
        if save_work:
            _refuse_replacing_photo(photo, targets)
        _refuse_replacing_inputs(photo, other_inputs, targets)
        run_preset = opt.resolve_preset(method, preset, settings)
        if survey.try_remove(photo, asdict(files) | {"auto": auto}, run_preset, options):
            return
        marked = read_marked_frames(photo, files, auto, requested, options, max_pixels)
        if save_work and list(marked) != [0]:
            raise DeshadowError("--save-work holds frame 0 alone. Save work on others in napari.")
        if len(marked) > 1:
            _remove_in_frames(output, marked, run_preset, overwrite, intermediates, changes)
            return
        source, marks = next(iter(marked.values()))
        work = work_files.Work.of_frames(photo, run_preset, {(): marks}, options)
    if source.metadata.bands:  # saved work holds the bands' numbers, not their names
        work = replace(work, options=work.options | {"bands": source.metadata.bands})

    # Find out before the work whether the sidecar files can be written.
    plan_sidecars(output, source.metadata, overwrite)
    _prepare_network_for(work.frames.values(), run_preset)
    result = work.replay(source)

    # Write the outputs.
    relit = RelitFrame.of(source, result)
    if intermediates:
        stage_files.write_stage_files(intermediates, result, relit.metadata, overwrite)
    if save_work:
        work = replace(work, fingerprint=fingerprint(source.pixels))
        work_files.save_work(save_work, work, overwrite=overwrite)
    if work.frame and (requested or output_format == "TIFF"):
        # Only a TIFF holds a whole stack. Other formats get the one frame that ran above.
        from ..batch.replay import replay_to_file

        replay_to_file(output, work, stack, overwrite, requested=requested, changes=changes)
    else:
        with changes.written(output, {"": relit}, overwrite):
            writing.write_photo(output, relit.after, relit.metadata, overwrite=overwrite)
    for message in result.notes:
        print_note(message)
    for hint in result.hints:
        print_note(f"At row {hint.row}, column {hint.column}: {hint.advice}")
