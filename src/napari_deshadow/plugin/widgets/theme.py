"""Style the controls in the colours of napari's current theme."""

from typing import Any

from magicgui.widgets import CheckBox, PushButton, Widget
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize
from qtpy.QtGui import QIcon

from .icons import icon

# The sizes of a button that shows only an icon, and of an icon, in pixels.
ICON_BUTTON_SIZE = QSize(28, 24)
ICON_SIZE = QSize(16, 16)
# A Qt style sheet. Only the button to press next is filled. A toggle that is on has a border.
STYLE = """
QPushButton {{ border: 2px solid transparent; padding: 2px }}
QPushButton:checked {{ background: {primary}; border-color: {text} }}
QPushButton[large="true"] {{ padding: 6px }}
QPushButton[primary="true"]:enabled {{ background: {current}; font-weight: bold }}
QPushButton[primary="true"]:hover, QPushButton:focus {{ border-color: {icon} }}
QPushButton:disabled {{ background: {foreground}; border-color: transparent }}
QLabel[heading="true"] {{ font-weight: bold; color: {icon} }}
QFrame[rule="true"] {{ background: {primary} }}
QCheckBox[fold="true"]::indicator {{
    background: none; width: 12px; height: 12px; image: url("theme_{id}:/right_arrow.svg")
}}
QCheckBox[fold="true"]::indicator:checked {{ image: url("theme_{id}:/down_arrow.svg") }}
"""
# The colours of napari's theme that the style sheet uses.
COLOURS = ("primary", "foreground", "current", "text", "icon")


def set_style_flag(widget: Widget, name: str, value: bool = True) -> None:
    """Set a Qt property that `STYLE` selects by, such as "large" or "primary"."""
    native = widget.native
    if bool(native.property(name)) != value:
        native.setProperty(name, value)
        # Qt does not apply the style sheet again by itself when a property changes.
        native.style().unpolish(native)
        native.style().polish(native)


def fold_switch(text: str, tooltip: str, content: Widget) -> CheckBox:
    """Return an arrow with a title, which shows and hides ``content``. Hide that to begin with."""
    switch = CheckBox(text=text, tooltip=tooltip)
    set_style_flag(switch, "fold")
    switch.changed.connect(lambda shown: setattr(content, "visible", shown))
    return switch


class Theme:
    """Styles one dock widget and draws its icons. Call `apply` when the viewer's theme changes."""

    def __init__(self, viewer: Any, panel: Any) -> None:
        self._viewer = viewer
        self._panel = panel
        self._icons: dict[PushButton, tuple[str | None, str | None]] = {}
        """Each button's icon, and its colour if that is not the theme's."""
        self._applied: str | None = None
        """The name of the theme that was last applied."""

    def set_icon(self, button: PushButton, name: str | None, colour: str | None = None) -> None:
        """Give a button one of the icons, or with None remove its icon."""
        if self._icons.get(button) != (name, colour):
            self._icons[button] = name, colour
            self._draw(button)

    def show_only_icon(self, button: PushButton, name: str) -> None:
        """Replace a button's text by an icon. The text moves to the start of its tooltip."""
        button.tooltip = f"{button.text.removesuffix('...')}: {button.tooltip}"
        button.text = ""
        button.native.setFixedSize(ICON_BUTTON_SIZE)
        self.set_icon(button, name)

    def _draw(self, button: PushButton) -> None:
        name, colour = self._icons[button]
        colour = colour or get_theme(self._viewer.theme).icon.as_hex()
        button.native.setIcon(icon(name, colour) if name else QIcon())
        button.native.setIconSize(ICON_SIZE)

    def apply(self, _: Any = None) -> None:
        """Apply the viewer's theme, if it has changed."""
        if self._applied == self._viewer.theme:
            return
        self._applied = self._viewer.theme
        theme = get_theme(self._applied)
        colours = {name: getattr(theme, name).as_hex() for name in COLOURS}
        self._panel.setStyleSheet(STYLE.format(id=theme.id, **colours))
        for button in self._icons:
            self._draw(button)
