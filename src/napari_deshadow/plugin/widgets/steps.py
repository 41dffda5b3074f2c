"""The widget Step by step, which runs the pipeline one stage at a time."""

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

# Each button's label and tooltip, by the name of the stage's output at which its run stops.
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
    """Run the method stage by stage, and show each stage's output as a layer.

    Each stage has a button below its parameters. The button also runs the earlier stages if needed.

    Parameters
    ----------
    napari_viewer : napari.Viewer
        The viewer to work in. napari passes it when the widget is opened from the Plugins menu.

    Attributes
    ----------
    buttons : dict of str to magicgui.widgets.Widget
        The buttons, by the name of the stage's output.
    controls : dict of str to magicgui.widgets.Widget
        The parameters' controls, by the parameter's name.
    """

    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__(napari_viewer)
        self.method = ComboBox(name="method", label="Method", choices=METHODS)
        self.method.tooltip = "Only the parameters that the method uses are shown."
        self.on_change(self.method, lambda method: self.controller.update(method=method))
        self.buttons: dict[str, Widget] = {}
        self.controls: dict[str, Widget] = {}
        self._parameter_rows: dict[str, Widget] = {}

        rows = [column(self.photo, self.method), self._make_parameter_row("detector")]
        for stage in STAGES:
            for name in (*stage.paper_parameters, *stage.parameters):
                rows.append(self._make_parameter_row(name))
            if stage.output in BUTTONS:
                rows.append(self._make_stage_button(stage.output))
        self.lay_out(rows)

    def _make_parameter_row(self, name: str) -> Widget:
        self.controls[name] = self.parameter(name)
        self._parameter_rows[name] = column(self.controls[name])
        return self._parameter_rows[name]

    def _make_stage_button(self, output: str) -> Widget:
        text, tooltip = BUTTONS[output]
        number = len(self.buttons) + 1
        run = partial(self.controller.run, output, steps=True)
        self.buttons[output] = self.button(f"{number}. {text}", tooltip, run)
        return self.buttons[output]

    def refresh(self) -> None:
        """Show the photo's method, and only the parameters that it uses."""
        if self.controller.workspace:
            self.method.value = self.controller.workspace.method
        used = {name for stage in STAGES for name in stage.parameters}
        if self.method.value == "refined":
            used.add("detector")
        else:
            used.update(name for stage in STAGES for name in stage.paper_parameters)
        for name, row in self._parameter_rows.items():
            row.visible = name in used

    def refresh_availability(self) -> None:
        """Disable the controls that cannot act. A survey cannot be run stage by stage."""
        super().refresh_availability()
        self.allow(self.method, disabled_reasons.photo(self.controller))
        for button in self.buttons.values():
            self.allow(button, disabled_reasons.whole_photo(self.controller))
