"""The widget that runs one stage at a time."""

from functools import partial
from typing import TYPE_CHECKING

from magicgui.widgets import ComboBox, Widget

from ...core.model.parameters import METHODS
from ...core.settings import STAGES
from . import disabled_reasons
from .layout import column
from .panel import Panel

if TYPE_CHECKING:
    import napari

# Each button runs up to the pipeline output that is its key.
BUTTONS = {
    "detection": ("Detect the shadow", "Adds the mask. Paint on it to correct the later steps."),
    "fusion": ("Fuse the channels", "Adds the image in which the shadow's edge stands out most."),
    "lines": (
        "Sample the edge",
        "Adds the sampling lines. Green: kept. Yellow: too short. Blue: too long. "
        "Red: outlier. Purple: in too small a group.",
    ),
    "aligned_strip": (
        "Unwrap the penumbra",
        "Adds the strip below the photo, before and after alignment.",
    ),
    "sparse": ("Estimate the scale", "Adds the share of light left along each line."),
    "dense": ("Spread the scale", "Adds the share of light left at every pixel."),
    "relit": ("Relight", "Adds the photo divided by the scale."),
    "final": ("Correct the colour", "Adds the final result."),
}


class StepsWidget(Panel):
    """One button a stage, under that stage's parameters. A stage runs those that it lacks."""

    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__(napari_viewer)
        self.method = ComboBox(name="method", label="Method", choices=METHODS)
        self.method.tooltip = "Only the parameters that the method uses are shown."
        self.on_change(self.method, lambda method: self.controller.update(method=method))
        self.buttons: dict[str, Widget] = {}
        self.controls: dict[str, Widget] = {}
        self.controls["detector"] = self.parameter("detector")
        parts = [column(self.photo, self.method), column(self.controls["detector"])]
        for step in STAGES:
            for name in (*step.paper_parameters, *step.parameters):
                self.controls[name] = self.parameter(name)
                parts.append(column(self.controls[name]))
            if step.output in BUTTONS:
                text, tooltip = BUTTONS[step.output]
                text = f"{len(self.buttons) + 1}. {text}"
                parts.append(
                    self.button(
                        text, tooltip, partial(self.controller.run, step.output, steps=True)
                    )
                )
                self.buttons[step.output] = parts[-1]
        self._rows = {part[0].name: part for part in parts[1:] if part not in self.buttons.values()}
        self.lay_out(parts)

    def refresh(self) -> None:
        """Show the method, and only its parameters."""
        if self.controller.workspace:
            self.method.value = self.controller.workspace.method
        used = {name for stage in STAGES for name in stage.parameters}
        if self.method.value == "refined":
            used.add("detector")
        else:
            used.update(name for stage in STAGES for name in stage.paper_parameters)
        for name, part in self._rows.items():
            part.visible = name in used

    def refresh_availability(self) -> None:
        """The steps need a photo that is in memory."""
        super().refresh_availability()
        self.allow(self.method, disabled_reasons.photo(self.controller))
        for button in self.buttons.values():
            self.allow(button, disabled_reasons.whole_photo(self.controller))
