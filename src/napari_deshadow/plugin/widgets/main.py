"""The widget that most people need: choose a photo, draw, remove."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from magicgui.widgets import CheckBox, ComboBox, FloatSlider
from napari.layers import Labels, Shapes

from ...core.inputs.parameters import METHODS
from ...io.presets import load_preset
from ...io.work import SUFFIX
from ...io.writing import result_suffix
from ..features.export import results, saved_work
from ..features.opening import open_file
from ..features.time_lapse import run_all_frames
from ..layers.canvas import canvas_of
from ..layers.geometry import full_resolution
from ..layers.tags import STEP_KEY, file_of
from . import dialogs
from .divider import Divider
from .folder import FolderControls
from .keys import KEYS
from .panel import Panel, aligned, column, row
from .toolbox import LIT_UP, PLAIN_COLOUR, ToolControls

if TYPE_CHECKING:
    import napari

NO_WARMTH = "Warmth needs a photo of red, green and blue."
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
        self.divider: Divider | None = None
        self.folder = FolderControls(self)
        self.tools = tools = ToolControls(self)
        self.lit, self.shadow, self.eraser = tools.lit, tools.shadow, tools.eraser
        self.edit_mask, self.afresh = tools.edit_mask, tools.afresh
        self._make_runs_and_views()
        self._make_files()
        advanced = self._make_options()
        self.lay_out(
            [
                column(self.photo),
                row(self.open, self.open_folder),
                self.folder.bar,
                *tools.rows,
                row(self.find, self.run),
                self.all_frames,
                row(self.compare, self.split),
                aligned(self.strength, self.warmth, self.noise_reduction),
                row(self.export, self.save),
                row(column(self.live, self.show_steps), column(self.marked_only, self.more)),
                advanced,
            ]
        )
        advanced.visible = False

    def _make_runs_and_views(self) -> None:
        controller, comparison = self.controller, self.controller.comparison
        self.run = self.keyed("run", "Remove shadow", "Run every step", controller.run)
        self.find = self.keyed(
            "find",
            "Find shadows",
            "Needs no strokes; one of either kind then corrects it. Press again to turn it off",
            controller.find_shadows,
            lights=True,
        )
        for button in (self.run, self.find):
            large = "QPushButton { font-weight: bold; padding: 8px }"
            button.native.setStyleSheet(large + LIT_UP.format(PLAIN_COLOUR, "black"))
        self.all_frames = self.button(
            "Run all frames",
            "Learn from the marked frames, and relight the whole stack.",
            partial(run_all_frames, controller),
        )
        self.compare = self.keyed(
            "compare",
            "Before / after",
            f"Hold {KEYS['hold']} for the original, or press to flip between the two",
            comparison.flip,
        )
        self._keys.actions["hold"] = lambda viewer: (yield from self._hold())
        self.split = self.keyed(
            "split",
            "Split view",
            "Before and after, either side of a divider",
            lambda: comparison.set_split(not comparison.split),
            lights=True,
        )
        self.split.native.setStyleSheet(LIT_UP.format(PLAIN_COLOUR, "black"))
        self.strength = self.parameter("strength", FloatSlider)
        self.warmth = self.parameter("warmth", FloatSlider)
        self.noise_reduction = self.parameter("noise_reduction", FloatSlider)
        self._warmth_help = self.warmth.tooltip
        self.marked_only = self.parameter("marked_only")
        self.live = CheckBox(name="live", text="Live")
        self.live.tooltip = "Update the result after every stroke and every change of a setting."
        self.on_change(self.live, controller.set_live)
        self.show_steps = CheckBox(name="show_steps", text="Show the steps")
        self.show_steps.tooltip = "Add the matte and every other step as a live layer."
        self.on_change(self.show_steps, controller.set_show_steps)

    def _make_files(self) -> None:
        self.open = self.button(
            "Open...", "Open a photo upright and at its full depth, or saved work.", self._open_file
        )
        self.open_folder = self.button(
            "Open folder...", "Go through a folder of photos, one at a time.", self._open_folder
        )
        self.export = self.button(
            "Export...", "Write the result, with the photo's depth, profile and tags.", self._export
        )
        self.save = self.button(
            "Save work...", "Save the strokes, retouching, mask edits and settings.", self._save
        )

    def _make_options(self) -> Any:
        self.bands = ComboBox(name="bands", label="Third axis", choices=list(THIRD_AXIS.items()))
        self.bands.tooltip = "What a layer's extra axis holds, when it is not RGB."
        self.on_change(
            self.bands,
            lambda axis: self.controller.update(channel_axis=None if axis == "frames" else axis),
        )
        self.alpha = ComboBox(name="alpha", label="Last band", choices=list(LAST_BAND))
        self.alpha.tooltip = "Alpha is left untouched. Data is relit."
        self.on_change(self.alpha, self._set_alpha)
        self.method = ComboBox(name="method", label="Method", choices=METHODS)
        self.method.tooltip = "refined is the best. paper is the method of Gong and Cosker (2016)."
        self.on_change(self.method, lambda method: self.controller.update(method=method))
        self.detector = self.parameter("detector")
        self.sources = {
            name: self.layer_box(f"{name}_from", *about, self._drawable)
            for name, about in SOURCES.items()
        }
        for name, box in self.sources.items():
            self.on_change(box, partial(self.controller.set_source, name))
        self.preset = self.button(
            "Load preset...", "Take the method and parameters from a file.", self._load_preset
        )
        advanced = column(
            self.method,
            self.detector,
            *self.sources.values(),
            self.bands,
            self.alpha,
            self.folder.format,
            self.preset,
        )
        self.more = CheckBox(
            text="More options", tooltip="The method, the detector, and your own layers as strokes."
        )
        self.more.changed.connect(lambda shown: setattr(advanced, "visible", shown))
        return advanced

    def opened(self, is_open: bool) -> None:
        """The keys and the divider are there only while the widget is open."""
        self._keys.bind() if is_open else self._keys.unbind()
        if not is_open:
            self.tools.undo_keys.follow(None)
            self.controller.comparison.split = False
            self.controller.comparison.apply()
            if self.divider is not None and canvas_of(self.controller.viewer) is not None:
                self.divider.hide()
                self.divider.deleteLater()
            self.divider = None

    def refresh(self) -> None:
        """Show the chosen photo's settings, and the tool in hand."""
        controller, workspace = self.controller, self.controller.workspace
        for name, box in self.sources.items():
            self.show_layer(box, workspace and workspace.sources.get(name))
        self.all_frames.visible = bool(workspace and workspace.plane().frame_axes)
        self.live.value, self.show_steps.value = controller.live, controller.show_steps
        self.tools.refresh()
        self._show_warmth()
        self.find.native.setChecked(bool(workspace and workspace.plane().frame in workspace.auto))
        self.split.native.setChecked(controller.comparison.split)
        self.folder.refresh()
        if self.divider is None and controller.comparison.divided and canvas_of(controller.viewer):
            self.divider = Divider(canvas_of(controller.viewer).native, controller.comparison)
        if self.divider is not None:
            self.divider.follow()
        if workspace:
            self.method.value = workspace.method
            self.bands.value = {None: "frames", 0: 0}.get(workspace.channel_axis, -1)
            self.alpha.value = next(
                k for k, v in LAST_BAND.items() if v == workspace.options.get("alpha")
            )

    def _show_warmth(self) -> None:
        """Grey it out where it cannot apply, once it is back at 0."""
        workspace, applies = self.controller.workspace, True
        if workspace and not workspace.photo.rgb:
            axis = workspace.plane().band_axis
            applies = axis is not None and full_resolution(workspace.photo).shape[axis] in (3, 4)
        self.warmth.enabled = applies or self.warmth.value != 0
        self.warmth.tooltip = self._warmth_help if applies else NO_WARMTH

    def _drawable(self) -> list[Any]:
        layers = self.controller.viewer.layers
        return [x for x in layers if isinstance(x, Labels | Shapes) and STEP_KEY not in x.metadata]

    def _set_alpha(self, choice: str) -> None:
        self.controller.update(
            options=self.controller.require_workspace().options | {"alpha": LAST_BAND[choice]}
        )

    def _open_file(self) -> None:
        if path := dialogs.ask_to_open(
            self.native, "Open a photo or saved work", dialogs.PHOTOS_AND_WORK
        ):
            open_file(self.controller, path)

    def _open_folder(self) -> None:
        if folder := dialogs.ask_for_folder(self.native, "Open a folder of photos"):
            self.controller.folders.open(folder)

    def _suggested(self, ending: str) -> Path:
        workspace = self.controller.require_workspace()
        source = file_of(workspace.photo) or Path(f"{workspace.photo.name}.png")
        suffix = (
            ".tif" if workspace.on_survey or workspace.plane().frame_axes else result_suffix(source)
        )
        return source.with_name(source.stem + ending.format(suffix=suffix))

    def _export(self) -> None:
        suggestion = self._suggested(" relit{suffix}")
        if path := dialogs.ask_to_save(
            self.native, "Export the result", suggestion, dialogs.RESULTS
        ):
            results.export_result(self.controller, path)

    def _save(self) -> None:
        suggestion = self._suggested(SUFFIX)
        if path := dialogs.ask_to_save(self.native, "Save the work", suggestion, dialogs.WORK):
            saved_work.save_workspace(self.controller, path)

    def _load_preset(self) -> None:
        self.controller.require_workspace()
        if path := dialogs.ask_to_open(self.native, "Load a preset", "Presets (*.json)"):
            self.controller.update(**load_preset(path).options)
            self.controller.line.report(f"Loaded {path.name}.")

    def _hold(self) -> Iterator[None]:
        """napari resumes this when the key is let go."""
        comparison, held_on = self.controller.comparison, self.controller.workspace
        if comparison.after:
            self.controller.attempt(lambda: comparison.show(after=False))
            yield
            if self.controller.workspace is held_on and comparison.flipping:
                self.controller.attempt(lambda: comparison.show(after=True))
