"""The brushes, and the buttons that take their work back."""

from functools import partial
from typing import Any

from ..layers.outputs import MASK_COLOUR
from ..layers.strokes import COLOURS, LIT, RESTORE, RETOUCH_COLOURS, SHADOW, TOUCH_UP
from ..workspace import brushes
from .keys import UndoKeys
from .panel import Panel, row

PLAIN_COLOUR = "#d0d0d0"
LIT_UP = "QPushButton:checked {{ background: {0}; color: {1}; font-weight: bold }}"


class ToolControls:
    """Three rows of the main widget."""

    def __init__(self, panel: Panel) -> None:
        self._controller = controller = panel.controller
        self._brushes: dict[str, Any] = {}

        def brush(name: str, text: str, tooltip: str, colour: str, pick: Any, *given: str) -> Any:
            button = panel.keyed(
                name, text, tooltip, partial(pick, controller, *given), lights=True
            )
            underlined = f"QPushButton {{ border-bottom: 3px solid {colour} }}"
            ink = "white" if name == "shadow" else "black"
            button.native.setStyleSheet(underlined + LIT_UP.format(colour, ink))
            self._brushes[name.removeprefix("edit_")] = button
            return button

        self.lit = brush(
            "lit", "Lit", "Draw on lit ground, in orange", COLOURS[LIT], brushes.pick_brush, "lit"
        )
        about = "Shadow", "Draw in the shadow, in blue", COLOURS[SHADOW]
        self.shadow = brush("shadow", *about, brushes.pick_brush, "shadow")
        about = "Eraser", "Erase strokes, or the mask or retouching in hand", PLAIN_COLOUR
        self.eraser = brush("eraser", *about, brushes.pick_eraser)
        about = "Touch up", "Even the light to match its surroundings", RETOUCH_COLOURS[TOUCH_UP]
        self.touch_up = brush("touch_up", *about, brushes.pick_retouch, "touch_up")
        about = "Restore", "Bring back the original pixels", RETOUCH_COLOURS[RESTORE]
        self.restore = brush("restore", *about, brushes.pick_retouch, "restore")
        about = "Edit mask", "Paint on the mask", MASK_COLOUR
        self.edit_mask = brush("edit_mask", *about, brushes.pick_mask)

        undo, redo = (partial(controller.step_back, redo) for redo in (False, True))
        self.undo = panel.button("Undo", "Take back the last stroke or setting (Ctrl-Z).", undo)
        self.redo = panel.button("Redo", "Do it again (Ctrl-Shift-Z).", redo)
        self.afresh = panel.button(
            "Start afresh", "Drop this photo's marks and settings.", self._start_afresh
        )
        self.undo_keys = UndoKeys(
            controller.viewer,
            {
                "undo": lambda _: controller.attempt(undo),
                "redo": lambda _: controller.attempt(redo),
            },
        )
        self.rows = [
            row(self.lit, self.shadow, self.eraser),
            row(self.touch_up, self.restore, self.edit_mask),
            row(self.undo, self.redo, self.afresh),
        ]

    def refresh(self) -> None:
        """Light the tool in hand."""
        in_hand, workspace = brushes.tools_in_hand(self._controller), self._controller.workspace
        for name, button in self._brushes.items():
            button.native.setChecked(name in in_hand)
        self.undo_keys.follow(workspace.input_layers() if workspace else [])

    def _start_afresh(self) -> None:
        self._controller.start_afresh()
        brushes.pick_brush(self._controller, "lit")
