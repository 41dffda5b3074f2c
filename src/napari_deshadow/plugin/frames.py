"""Run every frame of a time-lapse layer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..batch.stacks import remove_in_stack
from ..core.errors import DeshadowError
from ..core.inputs.photo import prepare_photo
from ..core.types import Progress
from .driver import Driver
from .geometry import full_resolution
from .pictures import Picture


def run_all_frames(driver: Driver) -> None:
    """Frames with both strokes use their own, and teach the frames nearest to them."""
    workspace = driver.require_workspace()
    plane, data = workspace.plane(), full_resolution(workspace.photo)
    if plane.frame_axes != [0]:
        raise DeshadowError(
            "Run all frames needs a stack with time as its first and only extra axis."
        )
    drawn = {
        frame: workspace.drawn(replace(plane, index=(frame, *plane.index[1:])))
        for frame in workspace.drawn_frames(plane)
    }
    options: dict[str, Any] = workspace.options | {"channel_axis": plane.channel_axis}
    settings: dict[str, Any] = {"method": workspace.method, "parameters": workspace.parameters}

    def job(progress: Progress) -> Iterator[Any]:
        marks = {}
        for frame, captured in drawn.items():
            progress("Reading the strokes", 0.0)
            lit, shadow, mask, _ = captured.resolve(
                prepare_photo(np.asarray(data[frame]), **options)
            )
            if np.any(mask) or (np.any(lit) and np.any(shadow)):
                marks[frame] = {"lit": lit, "shadow": shadow, "mask": mask}
        if not marks:
            raise DeshadowError("Draw both strokes on one frame first.")
        yield remove_in_stack(data, marks, progress=progress, **settings, **options)

    def deliver(outcome: Any) -> None:
        stack, failures = outcome
        if workspace.photo in driver.viewer.layers:
            workspace.outputs.put(Picture("all frames", "stack", stack), plane)
            workspace.outputs.reveal(["all frames"])
            left = [f"Frame {frame} is unchanged: {why}" for frame, why in failures.items()]
            driver.tell(
                " ".join([f"Relit {len(stack) - len(left)} of {len(stack)} frames.", *left[:2]])
            )

    driver.start(job, deliver)
