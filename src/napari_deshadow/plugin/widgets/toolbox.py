"""The controls of the section Mark: the brushes, their size, Undo, Redo and Start afresh."""

from collections.abc import Callable
from functools import partial

from magicgui.widgets import PushButton, Slider
from qtpy.QtWidgets import QSlider

from ..layers.outputs import MASK_COLOUR
from ..layers.strokes import (
    LIT,
    NAPARI_MAX_BRUSH_SIZE,
    RESTORE,
    RETOUCH_COLOURS,
    SHADOW,
    STROKE_COLOURS,
    TOUCH_UP,
    max_brush_size,
)
from ..workspace import brushes
from . import disabled_reasons
from .keys import UndoKeys
from .layout import aligned_column, heading, row
from .panel import Panel, fit_slider
from .theme import fold_switch

# The brushes in the folded row Retouch.
RETOUCHING = {"touch_up", "restore", "mask"}


class ToolControls:
    """Makes the section's `heading`, and the `rows` that go below the button Find shadows."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._controller = panel.controller
        self._brushes: dict[str, PushButton] = {}
        """The brushes' buttons, by the names under which the workspace reports them."""
        self._was_retouching = False
        self._make_brushes()
        self._make_history_buttons()
        self.size = Slider(name="size", label="Size", min=1, max=NAPARI_MAX_BRUSH_SIZE)
        self.size.tooltip = "The width of the brush in hand, in pixels ([ and ])."
        panel.on_change(self.size, partial(brushes.set_brush_size, self._controller))
        fit_slider(self.size)
        self.retouch_row = row(self.touch_up, self.restore, self.edit_mask, stretch=(1, 1, 1))
        self.retouch = fold_switch(
            "Retouch: Touch up, Restore, Edit mask",
            "Brushes for what the strokes leave wrong.",
            self.retouch_row,
        )
        self.heading = heading(
            "Mark", "Say where the shadows are.", self.undo, self.redo, self.afresh
        )
        self.rows = [
            row(self.lit, self.shadow, self.eraser, stretch=(1, 1, 1)),
            aligned_column(self.size),
            self.retouch,
            self.retouch_row,
        ]

    def _make_brush(
        self, name: str, text: str, tooltip: str, colour: str | None, pick: Callable[[], None]
    ) -> PushButton:
        """Return a brush's button. Its icon is a dot of its colour, or with None an eraser."""
        button = self._panel.keyed(name, text, tooltip, pick, checkable=True)
        self._panel.theme.set_icon(button, "dot" if colour else "eraser", colour)
        # The key is named "edit_mask", and its brush "mask".
        self._brushes[name.removeprefix("edit_")] = button
        return button

    def _make_brushes(self) -> None:
        controller = self._controller
        pick_brush = partial(brushes.pick_brush, controller)
        pick_retouch = partial(brushes.pick_retouch, controller)
        self.lit = self._make_brush(
            "lit",
            "Lit",
            "Draw on lit ground, in orange",
            STROKE_COLOURS[LIT],
            partial(pick_brush, "lit"),
        )
        self.shadow = self._make_brush(
            "shadow",
            "Shadow",
            "Draw in the shadow, in blue",
            STROKE_COLOURS[SHADOW],
            partial(pick_brush, "shadow"),
        )
        self.eraser = self._make_brush(
            "eraser",
            "Eraser",
            "Erase strokes, or the mask or retouching in hand",
            None,
            partial(brushes.pick_eraser, controller),
        )
        self.touch_up = self._make_brush(
            "touch_up",
            "Touch up",
            "Even the light to match its surroundings",
            RETOUCH_COLOURS[TOUCH_UP],
            partial(pick_retouch, "touch_up"),
        )
        self.restore = self._make_brush(
            "restore",
            "Restore",
            "Bring back the original pixels",
            RETOUCH_COLOURS[RESTORE],
            partial(pick_retouch, "restore"),
        )
        self.edit_mask = self._make_brush(
            "edit_mask",
            "Edit mask",
            "Paint on the mask",
            MASK_COLOUR,
            partial(brushes.pick_mask, controller),
        )

    def _make_history_buttons(self) -> None:
        panel = self._panel
        controller = self._controller
        undo = partial(controller.undo_or_redo, redo=False)
        redo = partial(controller.undo_or_redo, redo=True)
        self.undo = panel.button(
            "Undo", "Take back the last stroke, deletion or setting (Ctrl-Z).", undo
        )
        self.redo = panel.button("Redo", "Do it again (Ctrl-Shift-Z).", redo)
        self.afresh = panel.button(
            "Start afresh", "Drop this photo's marks and settings.", self._start_afresh
        )
        for button, icon in ((self.undo, "undo"), (self.redo, "redo"), (self.afresh, "clear")):
            panel.theme.show_only_icon(button, icon)
        self.undo_keys = UndoKeys(
            controller.viewer,
            {
                "undo": lambda _: controller.attempt(undo),
                "redo": lambda _: controller.attempt(redo),
            },
        )

    def refresh(self) -> None:
        """Show the active brush and its size, and bind the undo keys to the photo's layers."""
        workspace = self._controller.workspace
        active_brushes = brushes.active_tools(self._controller)
        for name, button in self._brushes.items():
            button.native.setChecked(name in active_brushes)
        # Unfold the row when a key picks one of its brushes. The user may fold it again.
        is_retouching = bool(active_brushes & RETOUCHING)
        if is_retouching and not self._was_retouching:
            self.retouch.value = True
        self._was_retouching = is_retouching
        layer = brushes.brush_layer(self._controller)
        if layer is not None and not self.size.native.findChild(QSlider).isSliderDown():
            self.size.max = max_brush_size(layer)
            self.size.value = max(int(layer.brush_size), 1)
        self.undo_keys.bind_to(workspace.input_layers() if workspace else [])

    def refresh_availability(self) -> None:
        """Disable the controls that cannot act."""
        controller = self._controller
        allow = self._panel.allow
        for button in (self.lit, self.shadow, self.eraser, self.touch_up):
            allow(button, disabled_reasons.photo(controller))
        allow(self.restore, disabled_reasons.restore(controller))
        allow(self.edit_mask, disabled_reasons.edit_mask(controller))
        allow(self.undo, disabled_reasons.undo_or_redo(controller, redo=False))
        allow(self.redo, disabled_reasons.undo_or_redo(controller, redo=True))
        allow(self.afresh, disabled_reasons.start_afresh(controller))
        allow(self.size, disabled_reasons.brush_size(controller))

    def _start_afresh(self) -> None:
        self._controller.start_afresh()
        brushes.pick_brush(self._controller, "lit")
