"""The main widget, Remove shadow. Its sections are, from the top: Mark, Adjust and Export."""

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
        The viewer to work in. napari passes it when the widget is opened from the Plugins menu.

    Attributes
    ----------
    tools : ToolControls
        The brushes, their size, Undo, Redo and Start afresh.
    settings : OptionControls
        The controls under More options.
    folder : FolderControls
        The controls of an open folder.
    """

    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__(napari_viewer)
        self.divider: Divider | None = None
        self.folder = FolderControls(self)
        self.tools = ToolControls(self)
        self.settings = OptionControls(self)
        self._make_open_buttons()
        self._make_run_buttons()
        self._make_adjust_section()
        self._make_export_section()
        self._add_released_aliases()
        self._arrange()

    def _arrange(self) -> None:
        """Lay the controls out from top to bottom."""
        folder = self.folder
        tools = self.tools
        more_options = self.settings.lay_out(self._run_in_options, folder.format)
        self.more = fold_switch(
            "More options",
            "Live, the steps, the method, and your own layers as marks.",
            more_options,
        )
        title = Label(value="Photo", tooltip=self.photo.tooltip)
        # Only one of the two lists of photos is visible at a time.
        photo_row = row(
            title, self.photo, folder.photos, self.open, self.open_folder, stretch=(0, 1, 1)
        )
        for button in (
            self.open_first,
            self.sample,
            self.find,
            folder.find_all,
            self.run,
            self.export,
            self.save,
        ):
            set_style_flag(button, "large")
        self.lay_out(
            [
                photo_row,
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
                more_options,
            ]
        )
        more_options.visible = False
        tools.retouch_row.visible = tools.retouch.value
        # `aligned_column` has used the short label, "Noise".
        self.noise_reduction.native.setAccessibleName("Noise reduction")

    def _add_released_aliases(self) -> None:
        """Make these controls attributes of the widget itself, where users' programs find them."""
        self.lit = self.tools.lit
        self.shadow = self.tools.shadow
        self.eraser = self.tools.eraser
        self.edit_mask = self.tools.edit_mask
        self.afresh = self.tools.afresh
        self.live = self.settings.live
        self.show_steps = self.settings.show_steps
        self.marked_only = self.settings.marked_only
        self.method = self.settings.method
        self.detector = self.settings.detector
        self.bands = self.settings.bands
        self.alpha = self.settings.alpha
        self.sources = self.settings.sources
        self.preset = self.settings.preset

    def _make_open_buttons(self) -> None:
        tooltip = "Open a photo upright and at its full depth, or saved work."
        self.open = self.button("Open...", tooltip, self._open_file)
        self.open_folder = self.button(
            "Open folder...", "Go through a folder of photos, one at a time.", self._open_folder
        )
        self.theme.show_only_icon(self.open, "open")
        self.theme.show_only_icon(self.open_folder, "folder")
        # These two show only while no photo is open.
        self.open_first = self.button("Open a photo...", tooltip, self._open_file)
        self.sample = self.button(
            "Try a sample",
            "Open a photo that comes with its strokes. File > Open Sample has more.",
            partial(open_sample, self.controller),
        )
        self._welcome = row(self.open_first, self.sample, stretch=(3, 2))

    def _make_run_buttons(self) -> None:
        controller = self.controller
        self.find = self.keyed(
            "find",
            "Find shadows",
            "Needs no strokes; one of either kind then corrects it. Press again to turn it off",
            controller.find_shadows,
            checkable=True,
        )
        # There are two such buttons. The first shows only when it is needed, and the second is
        # always under More options.
        tooltip = "Read the photo and its marks afresh, and run every step"
        self.run = self.keyed("run", "Remove shadow", tooltip, controller.run)
        self._run_in_options = self.keyed("run", "Remove shadow", tooltip, controller.run)
        self.all_frames = self.button(
            "Run all frames",
            "Learn from the marked frames, and relight the whole stack.",
            partial(run_all_frames, controller),
        )

    def _make_adjust_section(self) -> None:
        comparison = self.controller.comparison
        self.compare = self.keyed(
            "compare",
            "Before / after",
            f"Hold {KEYS['hold']} for the original, or press to flip between the two",
            comparison.flip,
        )
        # napari waits for the release of a key only if its action is a generator function.
        self.keys.actions["hold"] = lambda viewer: (yield from self._show_original_while_held())
        self.split = self.keyed(
            "split",
            "Split view",
            "Before and after, either side of a divider",
            lambda: comparison.set_split(not comparison.split),
            checkable=True,
        )
        self.theme.show_only_icon(self.compare, "compare")
        self.theme.show_only_icon(self.split, "split")
        self.strength = self.parameter("strength", FloatSlider)
        self.warmth = self.parameter("warmth", FloatSlider)
        self.noise_reduction = self.parameter("noise_reduction", FloatSlider)
        self.noise_reduction.label = "Noise"
        self.noise_reduction.tooltip = f"Noise reduction: {self.noise_reduction.tooltip}"

    def _make_export_section(self) -> None:
        self.export = self.button(
            "Export...", "Write the result, with the photo's depth, profile and tags.", self._export
        )
        self.save = self.button(
            "Save work...", "Save the strokes, retouching, mask edits and settings.", self._save
        )

    def opened(self, is_open: bool) -> None:
        """Bind the keys when the widget opens. When it closes, unbind them and end Split view."""
        if is_open:
            self.keys.bind()
            return
        self.keys.unbind()
        self.tools.undo_keys.bind_to(None)
        self.controller.comparison.split = False
        self.controller.comparison.apply()
        # If the window has closed, Qt has deleted the divider together with the canvas.
        if self.divider is not None and canvas_of(self.controller.viewer) is not None:
            self.divider.hide()
            self.divider.deleteLater()
        self.divider = None

    def refresh(self) -> None:
        """Show the chosen photo's settings, and the active brush."""
        controller = self.controller
        workspace = controller.workspace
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
        for group in (self.tools, self.settings, self.folder):
            group.refresh()
        if self.divider is None and controller.comparison.divided and canvas_of(controller.viewer):
            self.divider = Divider(canvas_of(controller.viewer).native, controller.comparison)
        if self.divider is not None:
            self.divider.update_position()

    def refresh_availability(self) -> None:
        """Disable the controls that cannot act, and highlight the button to press next."""
        super().refresh_availability()
        controller = self.controller
        for group in (self.tools, self.settings, self.folder):
            group.refresh_availability()
        for button in (self.find, self.run, self._run_in_options):
            self.allow(button, disabled_reasons.photo(controller))
        self.allow(
            self.all_frames,
            disabled_reasons.whole_photo(controller) or disabled_reasons.marks(controller),
        )
        self.allow(self.compare, disabled_reasons.compare(controller))
        self.allow(self.split, disabled_reasons.split(controller))
        self.allow(self.export, disabled_reasons.export(controller))
        self.allow(self.save, disabled_reasons.marks(controller))
        # Wait for the check, or the button would appear briefly between a change and its run.
        if not controller.check_due:
            set_shown(self.run, controller.needs_manual_run)
        primary = self._primary_button()
        for button in (self.open_first, self.find, self.export, self.folder.export_all):
            set_style_flag(button, "primary", button is primary)

    def _primary_button(self) -> PushButton:
        """Return the button that the user should press next."""
        controller = self.controller
        if controller.workspace is None:
            return self.open_first
        if not controller.comparison.has_result:
            return self.find
        browser = controller.folders.browser
        return self.folder.export_all if browser and browser.is_in_view else self.export

    def _open_file(self) -> None:
        title = "Open a photo or saved work"
        if path := dialogs.ask_to_open(self.native, title, dialogs.PHOTOS_AND_WORK):
            open_file(self.controller, path)

    def _open_folder(self) -> None:
        if folder := dialogs.ask_for_folder(self.native, "Open a folder of photos"):
            self.controller.folders.open(folder)

    def _photo_path(self) -> Path:
        """Return the chosen photo's file, or a name made from its layer's if it has none."""
        photo = self.controller.require_workspace().photo
        return file_of(photo) or Path(f"{photo.name}.png")

    def _export(self) -> None:
        workspace = self.controller.require_workspace()
        source = self._photo_path()
        needs_tiff = workspace.on_survey or workspace.plane().frame_axes
        suffix = ".tif" if needs_tiff else result_suffix(source)
        suggestion = source.with_name(f"{source.stem} relit{suffix}")
        path = dialogs.ask_to_save(self.native, "Export the result", suggestion, dialogs.RESULTS)
        if path:
            results.export_result(self.controller, path)

    def _save(self) -> None:
        source = self._photo_path()
        suggestion = source.with_name(source.stem + SUFFIX)
        path = dialogs.ask_to_save(self.native, "Save the work", suggestion, dialogs.WORK)
        if path:
            saved_work.save_workspace(self.controller, path)

    def _show_original_while_held(self) -> Iterator[None]:
        """Show the original. napari resumes this generator when the key is released."""
        comparison = self.controller.comparison
        workspace = self.controller.workspace
        if comparison.shows_result:
            self.controller.attempt(lambda: comparison.show(after=False))
            yield
            # The user may have gone to another photo, or started to draw, while the key was down.
            if self.controller.workspace is workspace and comparison.flipping:
                self.controller.attempt(lambda: comparison.show(after=True))
