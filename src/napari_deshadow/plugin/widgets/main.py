"""The widget that most people need. It reads from top to bottom: Mark, Adjust and Export."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from magicgui.widgets import FloatSlider, Label, PushButton

from ...io.images.writing import result_suffix
from ...io.project.work import SUFFIX
from ..features.export import results, saved_work
from ..features.opening import open_file, open_sample
from ..features.time_lapse import run_all_frames
from ..layers.canvas import canvas_of
from ..layers.tags import file_of
from . import dialogs, disabled_reasons
from .divider import Divider
from .folder import FolderControls
from .keys import KEYS
from .layout import aligned_column, heading, row, set_shown
from .options import OptionControls
from .panel import Panel
from .theme import fold_switch, set_style_flag
from .toolbox import ToolControls

if TYPE_CHECKING:
    import napari


class RemoveShadowWidget(Panel):
    """Open a photo, mark its shadows, adjust the result and export it.

    Parameters
    ----------
    napari_viewer : napari.Viewer
    """

    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__(napari_viewer)
        self.divider: Divider | None = None
        self.folder = folder = FolderControls(self)
        self.tools = tools = ToolControls(self)
        self.settings = settings = OptionControls(self)
        self._make_opening()
        self._make_runs()
        self._make_adjustments()
        self._make_files()
        self._name_released_controls()
        advanced = settings.lay_out(self._run_again, folder.format)
        self.more = fold_switch(
            "More options", "Live, the steps, the method, and your own layers as marks.", advanced
        )
        title = Label(value="Photo", tooltip=self.photo.tooltip)
        choices = self.photo, folder.photos
        self.lay_out(
            [
                row(title, *choices, self.open, self.open_folder, stretch=(0, 1, 1)),
                self._welcome,
                folder.bar,
                tools.heading,
                row(self.find, folder.find_all, stretch=(3, 2)),
                *tools.rows,
                self.run,
                self.all_frames,
                heading("Adjust", "Judge the result, and tune it.", self.compare, self.split),
                aligned_column(self.strength, self.warmth, self.noise_reduction),
                heading("Export", "Keep the result, or the work."),
                row(self.export, self.save, stretch=(3, 2)),
                folder.export_row,
                self.more,
                advanced,
            ]
        )
        advanced.visible = False
        self.noise_reduction.native.setAccessibleName("Noise reduction")
        tools.retouch_row.visible = tools.retouch.value

    def _name_released_controls(self) -> None:
        """Programs reach these as attributes of the widget itself."""
        for name in ("lit", "shadow", "eraser", "edit_mask", "afresh"):
            setattr(self, name, getattr(self.tools, name))
        for name in ("live", "show_steps", "marked_only", "method", "detector", "bands", "alpha"):
            setattr(self, name, getattr(self.settings, name))
        self.sources = self.settings.sources
        self.preset = self.settings.preset

    def _make_opening(self) -> None:
        about = "Open a photo upright and at its full depth, or saved work."
        self.open = self.button("Open...", about, self._open_file)
        self.open_folder = self.button(
            "Open folder...", "Go through a folder of photos, one at a time.", self._open_folder
        )
        self.theme.show_only_icon(self.open, "open")
        self.theme.show_only_icon(self.open_folder, "folder")
        self.open_first = self.button("Open a photo...", about, self._open_file)
        self.sample = self.button(
            "Try a sample",
            "Open a photo that comes with its strokes. File > Open Sample has more.",
            partial(open_sample, self.controller),
        )
        self._welcome = row(self.open_first, self.sample, stretch=(3, 2))

    def _make_runs(self) -> None:
        controller = self.controller
        self.find = self.keyed(
            "find",
            "Find shadows",
            "Needs no strokes; one of either kind then corrects it. Press again to turn it off",
            controller.find_shadows,
            lights=True,
        )
        about = "Read the photo and its marks afresh, and run every step"
        self.run = self.keyed("run", "Remove shadow", about, controller.run)
        self._run_again = self.keyed("run", "Remove shadow", about, controller.run)
        self.all_frames = self.button(
            "Run all frames",
            "Learn from the marked frames, and relight the whole stack.",
            partial(run_all_frames, controller),
        )

    def _make_adjustments(self) -> None:
        comparison = self.controller.comparison
        self.compare = self.keyed(
            "compare",
            "Before / after",
            f"Hold {KEYS['hold']} for the original, or press to flip between the two",
            comparison.flip,
        )
        self.keys.actions["hold"] = lambda viewer: (yield from self._show_original_while_held())
        self.split = self.keyed(
            "split",
            "Split view",
            "Before and after, either side of a divider",
            lambda: comparison.set_split(not comparison.split),
            lights=True,
        )
        self.theme.show_only_icon(self.compare, "compare")
        self.theme.show_only_icon(self.split, "split")
        self.strength = self.parameter("strength", FloatSlider)
        self.warmth = self.parameter("warmth", FloatSlider)
        self.noise_reduction = self.parameter("noise_reduction", FloatSlider)
        self.noise_reduction.label = "Noise"
        self.noise_reduction.tooltip = f"Noise reduction: {self.noise_reduction.tooltip}"

    def _make_files(self) -> None:
        self.export = self.button(
            "Export...", "Write the result, with the photo's depth, profile and tags.", self._export
        )
        self.save = self.button(
            "Save work...", "Save the strokes, retouching, mask edits and settings.", self._save
        )
        large = self.open_first, self.sample, self.find, self.folder.find_all, self.run
        for button in (*large, self.export, self.save):
            set_style_flag(button, "large")

    def opened(self, is_open: bool) -> None:
        """The keys and the divider are there only while the widget is open."""
        self.keys.bind() if is_open else self.keys.unbind()
        if not is_open:
            self.tools.undo_keys.bind_to(None)
            self.controller.comparison.split = False
            self.controller.comparison.apply()
            if self.divider is not None and canvas_of(self.controller.viewer) is not None:
                self.divider.hide()
                self.divider.deleteLater()
            self.divider = None

    def refresh(self) -> None:
        """Show the chosen photo's settings, and the tool in hand."""
        controller, workspace = self.controller, self.controller.workspace
        browser = controller.folders.browser
        in_folder = browser is not None and browser.is_in_view
        set_shown(self.photo, not in_folder)
        set_shown(self.folder.photos, in_folder)
        set_shown(self._welcome, workspace is None and browser is None)
        set_shown(self.all_frames, bool(workspace and workspace.plane().frame_axes))
        is_finding = bool(workspace and workspace.plane().frame in workspace.auto)
        self.find.native.setChecked(is_finding)
        self.theme.set_icon(self.find, "on" if is_finding else None)
        self.split.native.setChecked(controller.comparison.split)
        for part in (self.tools, self.settings, self.folder):
            part.refresh()
        if self.divider is None and controller.comparison.divided and canvas_of(controller.viewer):
            self.divider = Divider(canvas_of(controller.viewer).native, controller.comparison)
        if self.divider is not None:
            self.divider.update_position()

    def refresh_availability(self) -> None:
        """Disable what cannot act, and fill in the one button that is the next thing to do."""
        super().refresh_availability()
        controller = self.controller
        for part in (self.tools, self.settings, self.folder):
            part.refresh_availability()
        for button in (self.find, self.run, self._run_again):
            self.allow(button, disabled_reasons.photo(controller))
        self.allow(
            self.all_frames,
            disabled_reasons.whole_photo(controller) or disabled_reasons.marks(controller),
        )
        self.allow(self.compare, disabled_reasons.compare(controller))
        self.allow(self.split, disabled_reasons.split(controller))
        self.allow(self.export, disabled_reasons.export(controller))
        self.allow(self.save, disabled_reasons.marks(controller))
        if not controller.check_due:  # or it would blink between a change and its run
            set_shown(self.run, controller.needs_manual_run)
        primary = self._primary_button()
        for button in (self.open_first, self.find, self.export, self.folder.export_all):
            set_style_flag(button, "primary", button is primary)

    def _primary_button(self) -> PushButton:
        controller = self.controller
        if controller.workspace is None:
            return self.open_first
        if not controller.comparison.has_result:
            return self.find
        browser = controller.folders.browser
        return self.folder.export_all if browser and browser.is_in_view else self.export

    def _open_file(self) -> None:
        if path := dialogs.ask_to_open(
            self.native, "Open a photo or saved work", dialogs.PHOTOS_AND_WORK
        ):
            open_file(self.controller, path)

    def _open_folder(self) -> None:
        if folder := dialogs.ask_for_folder(self.native, "Open a folder of photos"):
            self.controller.folders.open(folder)

    def _suggest_path(self, ending: str) -> Path:
        workspace = self.controller.require_workspace()
        source = file_of(workspace.photo) or Path(f"{workspace.photo.name}.png")
        suffix = (
            ".tif" if workspace.on_survey or workspace.plane().frame_axes else result_suffix(source)
        )
        return source.with_name(source.stem + ending.format(suffix=suffix))

    def _export(self) -> None:
        suggestion = self._suggest_path(" relit{suffix}")
        if path := dialogs.ask_to_save(
            self.native, "Export the result", suggestion, dialogs.RESULTS
        ):
            results.export_result(self.controller, path)

    def _save(self) -> None:
        suggestion = self._suggest_path(SUFFIX)
        if path := dialogs.ask_to_save(self.native, "Save the work", suggestion, dialogs.WORK):
            saved_work.save_workspace(self.controller, path)

    def _show_original_while_held(self) -> Iterator[None]:
        """napari resumes this when the key is let go."""
        comparison, held_on = self.controller.comparison, self.controller.workspace
        if comparison.shows_result:
            self.controller.attempt(lambda: comparison.show(shows_result=False))
            yield
            if self.controller.workspace is held_on and comparison.flipping:
                self.controller.attempt(lambda: comparison.show(shows_result=True))
