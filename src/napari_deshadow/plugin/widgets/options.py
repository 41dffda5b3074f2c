"""The controls under More options."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Widget
from napari.layers import Labels, Shapes

from ...core.model.parameters import METHODS
from ...io.project.presets import load_preset
from ..layers.tags import STEP_KEY
from . import dialogs, disabled_reasons
from .layout import aligned_column, column, keep_narrow, row
from .panel import Panel

# The choices of Third axis and of Last band: each label, with the value that it stands for.
THIRD_AXIS = {"frames of a stack": "frames", "bands, first": 0, "bands, last": -1}
LAST_BAND = {"decide by its content": None, "is alpha": True, "is data": False}
# The label and the tooltip of each box that chooses one of the user's own layers as marks.
SOURCES = {
    "lit": (
        "Lit from",
        "Your Labels or Shapes layer. Choose one Labels layer twice if it has both.",
    ),
    "shadow": ("Shadow from", "Your Labels or Shapes layer with the shadow strokes."),
    "mask": ("Mask from", "A layer that covers the whole shadow. No strokes are needed then."),
}


class OptionControls:
    """Makes the controls that most photos do not need, and keeps them up to date."""

    def __init__(self, panel: Panel) -> None:
        controller = panel.controller
        self._panel = panel
        self._controller = controller
        self.live = CheckBox(name="live", text="Live")
        self.live.tooltip = "Update the result after every stroke and every change of a setting."
        panel.on_change(self.live, controller.set_live)
        self.show_steps = CheckBox(name="show_steps", text="Show the steps")
        self.show_steps.tooltip = "Add the matte and every other step as a live layer."
        panel.on_change(self.show_steps, controller.set_show_steps)
        self.marked_only = panel.parameter("marked_only")
        self.method = ComboBox(name="method", label="Method", choices=METHODS)
        self.method.tooltip = "refined is the best. paper is the method of Gong and Cosker (2016)."
        panel.on_change(self.method, lambda method: controller.update(method=method))
        self.detector = panel.parameter("detector")
        self.sources: dict[str, ComboBox] = {}
        for name, (label, tooltip) in SOURCES.items():
            box = panel.layer_box(f"{name}_from", label, tooltip, self._mark_layer_choices)
            panel.on_change(box, partial(controller.set_source, name))
            self.sources[name] = box
        self.bands = ComboBox(name="bands", label="Third axis", choices=list(THIRD_AXIS.items()))
        self.bands.tooltip = "What a layer's extra axis holds, when it is not RGB."
        panel.on_change(self.bands, self._set_third_axis)
        self.alpha = ComboBox(name="alpha", label="Last band", choices=list(LAST_BAND))
        self.alpha.tooltip = "Alpha is left untouched. Data is relit."
        panel.on_change(self.alpha, self._set_alpha)
        self.preset = panel.button(
            "Load preset...", "Take the method and parameters from a file.", self._load_preset
        )

    def lay_out(self, run: Widget, folder_format: ComboBox) -> Widget:
        """Return the controls in a column, with the Remove shadow button and Export all as."""
        boxes = [self.method, self.detector, *self.sources.values(), self.bands, self.alpha]
        for box in (*boxes, folder_format):
            keep_narrow(box)
        return column(
            row(self.live, self.show_steps),
            self.marked_only,
            row(run, self.preset),
            aligned_column(*boxes, folder_format),
            labels=False,
        )

    def refresh(self) -> None:
        """Show the chosen photo's settings."""
        controller = self._controller
        workspace = controller.workspace
        self.live.value = controller.live
        self.show_steps.value = controller.show_steps
        for name, box in self.sources.items():
            self._panel.show_layer(box, workspace.sources.get(name) if workspace else None)
        if workspace:
            self.method.value = workspace.method
            if workspace.channel_axis is None:
                self.bands.value = "frames"
            else:
                self.bands.value = 0 if workspace.channel_axis == 0 else -1
            alpha = workspace.options.get("alpha")
            self.alpha.value = next(text for text, value in LAST_BAND.items() if value == alpha)

    def refresh_availability(self) -> None:
        """Disable the controls that cannot act."""
        for control in (self.method, *self.sources.values(), self.alpha, self.preset):
            self._panel.allow(control, disabled_reasons.photo(self._controller))
        self._panel.allow(self.bands, disabled_reasons.third_axis(self._controller))

    def _mark_layer_choices(self) -> list[Any]:
        """Return the Labels and Shapes layers, except those that are the plugin's outputs."""
        return [
            layer
            for layer in self._controller.viewer.layers
            if isinstance(layer, Labels | Shapes) and STEP_KEY not in layer.metadata
        ]

    def _set_third_axis(self, choice: str | int) -> None:
        self._controller.update(channel_axis=None if choice == "frames" else choice)

    def _set_alpha(self, choice: str) -> None:
        options = self._controller.require_workspace().options
        self._controller.update(options=options | {"alpha": LAST_BAND[choice]})

    def _load_preset(self) -> None:
        # If there is no photo, say so before the dialog opens.
        self._controller.require_workspace()
        if path := dialogs.ask_to_open(self._panel.native, "Load a preset", "Presets (*.json)"):
            self._controller.update(**load_preset(path).options)
            self._controller.status_line.report(f"Loaded {path.name}.")
