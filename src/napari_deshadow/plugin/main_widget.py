"""The widget that most people need: choose a photo, draw, remove."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from magicgui.widgets import CheckBox, ComboBox, FloatSlider
from napari.layers import Labels, Shapes

from ..core.errors import DeshadowError
from ..core.inputs.parameters import METHODS
from ..io.presets import load_preset
from ..io.work import SUFFIX
from . import dialogs, files
from .frames import run_all_frames
from .jobs import LAST_STEP
from .outputs import STEP_KEY
from .panel import Panel, column, row
from .strokes_layer import COLOURS, LIT, SHADOW

if TYPE_CHECKING:
    import napari

KEYS = {
    "lit": "Shift-L",
    "shadow": "Shift-S",
    "eraser": "Shift-E",
    "run": "Shift-R",
    "compare": "Shift-C",
}
THIRD_AXIS = {"frames of a stack": "frames", "bands, first": 0, "bands, last": -1}
LAST_BAND = {"decide by its content": None, "is alpha": True, "is data": False}
SOURCES = {
    "lit": (
        "Lit from",
        "Your Labels or Shapes layer. Choose one Labels layer twice if it has both.",
    ),
    "shadow": ("Shadow from", "Your Labels or Shapes layer with the shadow strokes."),
    "mask": ("Mask from", "A layer that covers the whole shadow. No strokes are needed then."),
}


class RemoveShadowWidget(Panel):
    """Reads from top to bottom."""

    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__(napari_viewer)
        self._keys: dict[str, Callable[[Any], None]] = {}
        self.lit = self._keyed(
            "lit", "Lit (orange)", "Draw on lit ground", partial(self._brush, LIT)
        )
        self.shadow = self._keyed(
            "shadow", "Shadow (blue)", "Draw inside the shadow", partial(self._brush, SHADOW)
        )
        self.eraser = self._keyed("eraser", "Eraser", "Erase strokes", partial(self._brush, None))
        for button, label in ((self.lit, LIT), (self.shadow, SHADOW)):
            button.native.setStyleSheet(
                f"QPushButton {{ border-bottom: 3px solid {COLOURS[label]} }}"
            )
        self.run = self._keyed("run", "Remove shadow", "Run every step", self.driver.run)
        self.run.native.setStyleSheet("QPushButton { font-weight: bold; padding: 8px }")
        self.compare = self._keyed(
            "compare", "Before / after", "Hide or show the result", self._compare
        )

        self.live = CheckBox(name="live", text="Live", value=self.driver.live)
        self.live.tooltip = "Update the result after every stroke and every change of a setting."
        self.on_change(self.live, self.driver.set_live)
        self.all_frames = self.button(
            "Run all frames",
            "Learn from the marked frames, and relight the whole stack.",
            partial(run_all_frames, self.driver),
        )
        self.open = self.button(
            "Open...", "Open a photo upright and at its full depth, or saved work.", self._open_file
        )
        self.export = self.button(
            "Export...", "Write the result, with the photo's depth, profile and tags.", self._export
        )
        self.save = self.button(
            "Save work...", "Save the strokes, mask edits and settings.", self._save
        )
        self.bands = ComboBox(name="bands", label="Third axis", choices=list(THIRD_AXIS.items()))
        self.bands.tooltip = "What a layer's extra axis holds, when it is not RGB."
        self.on_change(
            self.bands,
            lambda axis: self.driver.update(channel_axis=None if axis == "frames" else axis),
        )
        self.alpha = ComboBox(name="alpha", label="Last band", choices=list(LAST_BAND))
        self.alpha.tooltip = "Alpha is left untouched. Data is relit."
        self.on_change(self.alpha, self._set_alpha)
        self.strength = self.parameter("strength", FloatSlider)
        self.marked_only = self.parameter("marked_only")
        self.method = ComboBox(name="method", label="Method", choices=METHODS)
        self.method.tooltip = "refined is the best. paper is the method of Gong and Cosker (2016)."
        self.on_change(self.method, lambda method: self.driver.update(method=method))
        self.sources = {
            name: self.layer_box(f"{name}_from", *about, self._drawable)
            for name, about in SOURCES.items()
        }
        for name, box in self.sources.items():
            self.on_change(box, partial(self._set_source, name))
        self.preset = self.button(
            "Load preset...", "Take the method and parameters from a file.", self._load_preset
        )
        advanced = column(self.method, *self.sources.values(), self.bands, self.alpha, self.preset)
        self.more = CheckBox(
            text="More options", tooltip="The method, and your own layers as strokes."
        )
        self.more.changed.connect(lambda shown: setattr(advanced, "visible", shown))

        self.lay_out(
            [
                row(column(self.photo), self.open),
                row(self.lit, self.shadow, self.eraser),
                self.run,
                self.all_frames,
            ],
            [
                self.compare,
                column(self.strength),
                row(self.live, self.marked_only),
                row(self.export, self.save),
                self.more,
                advanced,
            ],
        )
        advanced.visible = False

    def _keyed(self, name: str, text: str, tooltip: str, action: Callable[[], object]) -> Any:
        self._keys[KEYS[name]] = lambda viewer: self.driver.attempt(action)
        return self.button(text, f"{tooltip} ({KEYS[name]}).", action)

    def opened(self, is_open: bool) -> None:
        """The keys are bound only while the widget is open."""
        for key, action in self._keys.items():
            self.driver.viewer.bind_key(key, action if is_open else None, overwrite=True)

    def refresh(self) -> None:
        """Show the chosen photo's settings."""
        workspace = self.driver.workspace
        for name, box in self.sources.items():
            self.show_layer(box, workspace and workspace.sources.get(name))
        self.all_frames.visible = bool(workspace and workspace.plane().frame_axes)
        if workspace:
            self.method.value = workspace.method
            self.bands.value = {None: "frames", 0: 0}.get(workspace.channel_axis, -1)
            self.alpha.value = next(
                k for k, v in LAST_BAND.items() if v == workspace.options.get("alpha")
            )

    def _drawable(self) -> list[Any]:
        layers = self.driver.viewer.layers
        return [x for x in layers if isinstance(x, Labels | Shapes) and STEP_KEY not in x.metadata]

    def _set_source(self, name: str, layer: Any) -> None:
        self.driver.update(sources=self.driver.require_workspace().sources | {name: layer})

    def _set_alpha(self, choice: str) -> None:
        self.driver.update(
            options=self.driver.require_workspace().options | {"alpha": LAST_BAND[choice]}
        )

    def _open_file(self) -> None:
        if path := dialogs.ask_to_open(self.native, "Open a photo or saved work", files.OPEN_KINDS):
            files.open_file(self.driver, path)

    def _suggested(self, ending: str) -> Path:
        workspace = self.driver.require_workspace()
        source = files.source_path(workspace) or Path(f"{workspace.photo.name}.png")
        return source.with_name(source.stem + ending.format(suffix=source.suffix))

    def _export(self) -> None:
        suggestion = self._suggested(" relit{suffix}")
        if path := dialogs.ask_to_save(
            self.native, "Export the result", suggestion, files.EXPORT_KINDS
        ):
            files.export_result(self.driver, path)

    def _save(self) -> None:
        suggestion = self._suggested(SUFFIX)
        if path := dialogs.ask_to_save(self.native, "Save the work", suggestion, files.WORK_KINDS):
            files.save_workspace(self.driver, path)

    def _load_preset(self) -> None:
        self.driver.require_workspace()
        if path := dialogs.ask_to_open(self.native, "Load a preset", "Presets (*.json)"):
            self.driver.update(**load_preset(path).options)
            self.driver.tell(f"Loaded {path.name}.")

    def _brush(self, label: int | None) -> None:
        workspace, viewer = self.driver.require_workspace(), self.driver.viewer
        viewer.dims.ndisplay = 2  # napari cannot paint a flat layer in 3D
        self.driver.until = LAST_STEP
        strokes = workspace.ensure_strokes()
        strokes.visible = True
        viewer.layers.selection.active = strokes
        strokes.mode = "erase" if label is None else "paint"
        if label is not None:
            strokes.selected_label = label
            if any(source is not None for source in workspace.sources.values()):
                self.driver.update(sources={})
        self.driver.tell(
            {
                LIT: "Draw a stroke on lit ground, beside the shadow. Then press Shadow.",
                SHADOW: "Draw a stroke inside the shadow. "
                + ("" if self.driver.live else "Then press Remove shadow."),
                None: "Drag over a stroke to erase it.",
            }[label]
        )

    def _compare(self) -> None:
        outputs = self.driver.require_workspace().outputs
        if (result := outputs.get("result")) is None:
            raise DeshadowError(
                "There is no result yet. Draw both strokes, and press Remove shadow."
            )
        outputs.reveal(() if result.visible else ("result", "hints"))
        self.driver.tell(
            "After: the shadow is removed." if result.visible else "Before: the photo as it was."
        )
