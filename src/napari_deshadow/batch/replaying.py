"""Turn saved work into results: a stack's marked frames, one file, or a folder of files."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import DeshadowError
from ..core.inputs.parameters import as_parameters, check_method
from ..core.inputs.photo import prepare_photo
from ..core.types import Array, Progress, no_progress
from ..io.atomic import PathLike, make_folder
from ..io.limits import MAX_PIXELS, MAX_WORK_BYTES
from ..io.markup import Frame, Markup
from ..io.metadata import PhotoFile
from ..io.presets import Preset
from ..io.stacks import write_stack
from ..io.work import SUFFIX, Work, list_work, load_work, peek_work
from ..io.writing import format_of, write_photo
from .folders import BatchReport
from .stacks import remove_in_stack
from .tasks import open_tasks


def relight_frames(
    stack: Any,
    frames: Mapping[Frame, Markup],
    preset: Preset,
    options: dict[str, Any],
    progress: Progress = no_progress,
) -> tuple[Array, dict[int, str]]:
    """`remove_in_stack`, taught by the finished frames, which keep their mask edits.

    Every frame keeps its retouching.
    """
    if any(len(frame) != 1 for frame in frames):
        raise DeshadowError("A whole stack can be run only if time is its one extra axis.")
    if not (finished := {frame[0]: markup for frame, markup in frames.items() if markup.finished}):
        raise DeshadowError("Draw both strokes on one frame first.")
    marks = {frame[0]: markup.retouching for frame, markup in frames.items() if markup.retouching}
    marks |= {frame: markup.keywords for frame, markup in finished.items()}
    relit, failures = remove_in_stack(stack, marks, progress=progress, **preset.options, **options)
    for frame, markup in finished.items():
        if markup.edits is not None and markup.finds_shadow:
            photo = prepare_photo(np.asarray(stack[frame]), **options)
            relit[frame] = markup.run(photo, preset).image
            failures.pop(frame, None)
    return relit, failures


def write_result(
    target: Path, work: Work, source: PhotoFile, overwrite: bool, progress: Progress = no_progress
) -> None:
    """Replay work on its opened photo or stack, and write that with the photo's metadata."""
    if target.exists() and work.photo.exists() and target.samefile(work.photo):
        raise DeshadowError(f"{target} is the photo itself. Write the results to another folder.")
    if work.frame:
        options = work.band_options(source)
        relit, failures = relight_frames(source.pixels, work.frames, work.preset, options, progress)
        if failures:  # a file that looks finished must not hide frames that still have a shadow
            frame = min(failures)
            raise DeshadowError(
                f"{len(failures)} of {len(relit)} frames failed. Frame {frame}: {failures[frame]}"
            )
        write_stack(target, relit, len(work.frame), overwrite=overwrite)
        return
    result = work.replay(source, progress)
    metadata = replace(source.metadata, alpha=result.stages.photo.encoding.alpha)
    write_photo(target, result.image, metadata, overwrite=overwrite)


@dataclass(frozen=True)
class _Replay:
    """What every file of a batch shares."""

    method: str | None
    parameters: dict[str, Any]
    accept_changed: bool
    overwrite: bool
    max_pixels: int
    max_bytes: int

    def __call__(self, task: tuple[Path, Path]) -> None:
        path, target = task
        work = load_work(path, max_bytes=self.max_bytes, max_pixels=self.max_pixels)
        source = work.open_all(accept_changed=self.accept_changed, max_pixels=self.max_pixels)
        parameters = replace(work.preset.parameters, **self.parameters)
        work = replace(work, preset=Preset(self.method or work.preset.method, parameters))
        write_result(target, work, source, self.overwrite)


def replay_folder(
    folder: PathLike,
    output: PathLike,
    *,
    suffix: str | None = None,
    method: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    accept_changed: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    max_pixels: int = MAX_PIXELS,
    max_bytes: int = MAX_WORK_BYTES,
    progress: Progress = no_progress,
) -> BatchReport:
    """Write the result of each saved work in a folder, under the work's name.

    Parameters
    ----------
    method, parameters : optional
        Overrule what was saved. Parameters that are left out stay as each file has them.
    accept_changed : bool
        Replay on photos that have changed since.

    The other options are those of `remove_in_folder`.
    """
    if method is not None:
        check_method(method)
    as_parameters(parameters)
    if suffix:
        format_of(f"result{(suffix := '.' + suffix.lstrip('.'))}")
    folder, output = Path(folder).absolute(), Path(output).absolute()
    if not (paths := list_work(folder)):
        raise DeshadowError(f"{folder} holds no saved work ({SUFFIX}).")
    targets, failures = {}, {}
    for path in paths:
        try:
            photo, _ = peek_work(path, max_bytes=max_bytes)
        except DeshadowError as error:
            failures[path.name] = str(error)
            continue
        if photo.resolve().parent == output.resolve():
            raise DeshadowError(
                "The results need a folder of their own, or they would replace the inputs."
            )
        ending = suffix or photo.suffix
        targets[path] = output / (path.stem.removesuffix(ending) + ending)
    claims = Counter(target.name.casefold() for target in targets.values())
    for path in [path for path, target in targets.items() if claims[target.name.casefold()] > 1]:
        failures[path.name] = f"Other saved work would also be written as {targets.pop(path).name}."

    make_folder(output)
    due = {path: target for path, target in targets.items() if overwrite or not target.is_file()}
    job = _Replay(method, dict(parameters or {}), accept_changed, overwrite, max_pixels, max_bytes)
    with open_tasks(scheduler, workers) as tasks:
        outcomes = tasks.map(job, list(due.items()), "Replaying", progress)
    failures |= {path.name: str(bad) for path, bad in zip(due, outcomes, strict=True) if bad}
    return BatchReport(
        tuple(target for path, target in due.items() if path.name not in failures),
        tuple(target for path, target in targets.items() if path not in due),
        failures,
    )
