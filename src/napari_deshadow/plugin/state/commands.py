"""What the buttons and switches do to the chosen photo's work."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ...core.inputs.parameters import DEFAULT_METHOD
from ...io.preferences import remember
from ..layers.outputs import STEPS
from .encoder import FETCH

if TYPE_CHECKING:
    from .driver import Driver


def set_live(driver: "Driver", live: bool) -> None:
    """Turn live mode on or off."""
    driver.live.enabled = live
    driver.live.look_soon()


def set_show_steps(driver: "Driver", shown: bool) -> None:
    """Add every step as a layer from now on, or take them away."""
    driver.show_steps = shown
    if driver.workspace and not shown:
        driver.live.abandon()
        driver.workspace.steps = False
        driver.workspace.display.drop(*STEPS)
    if driver.workspace and shown and driver.workspace.on_survey:
        driver.line.report("A survey shows no steps.", keep_message=True)
    driver.live.look_soon()
    remember("show_steps", shown)


def find_shadows(driver: "Driver") -> None:
    """Find the shadows with no strokes needed; or, if that is on, go back to strokes alone."""
    workspace = driver.require_workspace()
    with workspace.history.step():
        if (frame := workspace.plane().frame) in workspace.auto:
            workspace.auto.remove(frame)
            driver.live.run_soon(workspace)
            return
        workspace.auto.add(frame)
        workspace.sources.pop("mask", None)
        workspace.method = DEFAULT_METHOD
        workspace.parameters = replace(workspace.parameters, detector="network")
    FETCH.start(retry=True)
    driver.run()


def start_afresh(driver: "Driver") -> None:
    """Drop the photo's marks and settings, and with them its autosave."""
    workspace = driver.require_workspace()
    driver.live.abandon()
    with workspace.history.step():
        workspace.start_afresh()
    driver.keep_in_view()
    driver.line.report("Started afresh. Undo (Ctrl-Z) brings it all back.")
    driver.live.look_soon()


def step_back(driver: "Driver", redo: bool = False) -> None:
    """Undo the last stroke or change of a setting, or redo it."""
    history = driver.require_workspace().history
    if driver.live.watcher.dragging:  # napari would lose the stroke under way
        return
    if not history.move(redo):
        driver.tell(f"There is nothing to {'redo' if redo else 'undo'}.")
        return
    driver.comparison.stop_flipping()
    driver.live.look_soon()
    driver.refresh()
