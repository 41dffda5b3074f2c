"""What the buttons and switches do to the chosen photo's work."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..core.inputs.parameters import DEFAULT_METHOD
from ..io.preferences import remember
from .layers.outputs import STEPS
from .tasks.encoder_download import ENCODER_DOWNLOAD

if TYPE_CHECKING:
    from .controller import Controller


def set_live(controller: "Controller", live: bool) -> None:
    """Turn live mode on or off."""
    controller.live.enabled = live
    controller.live.look_soon()


def set_show_steps(controller: "Controller", shown: bool) -> None:
    """Add every step as a layer from now on, or take them away."""
    controller.show_steps = shown
    if controller.workspace and not shown:
        controller.live.abandon()
        controller.workspace.steps = False
        controller.workspace.display.drop(*STEPS)
    if controller.workspace and shown and controller.workspace.on_survey:
        controller.line.report("A survey shows no steps.", keep_message=True)
    controller.live.look_soon()
    remember("show_steps", shown)


def find_shadows(controller: "Controller") -> None:
    """Find the shadows with no strokes needed; or, if that is on, go back to strokes alone."""
    workspace = controller.require_workspace()
    with workspace.history.step():
        if (frame := workspace.plane().frame) in workspace.auto:
            workspace.auto.remove(frame)
            controller.live.run_soon(workspace)
            return
        workspace.auto.add(frame)
        workspace.sources.pop("mask", None)
        workspace.method = DEFAULT_METHOD
        workspace.parameters = replace(workspace.parameters, detector="network")
    ENCODER_DOWNLOAD.start(retry=True)
    controller.run()


def start_afresh(controller: "Controller") -> None:
    """Drop the photo's marks and settings, and with them its autosave."""
    workspace = controller.require_workspace()
    controller.live.abandon()
    with workspace.history.step():
        workspace.start_afresh()
    controller.keep_in_view()
    controller.line.report("Started afresh. Undo (Ctrl-Z) brings it all back.")
    controller.live.look_soon()


def step_back(controller: "Controller", redo: bool = False) -> None:
    """Undo the last stroke or change of a setting, or redo it."""
    history = controller.require_workspace().history
    if controller.live.watcher.dragging:  # napari would lose the stroke under way
        return
    if not history.move(redo):
        controller.tell(f"There is nothing to {'redo' if redo else 'undo'}.")
        return
    controller.comparison.stop_flipping()
    controller.live.look_soon()
    controller.refresh()
