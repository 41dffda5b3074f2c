"""Draw the dock's icons from SVG outlines, in any colour."""

from qtpy.QtCore import QByteArray, Qt
from qtpy.QtGui import QIcon, QPainter, QPixmap
from qtpy.QtSvg import QSvgRenderer

# The side of a rendered icon, in pixels. It is enough for a high-DPI screen.
ICON_PIXELS = 64
# The opacity of a disabled button's icon, from 0 to 1.
DISABLED_OPACITY = 0.3
# Each icon's SVG elements, on a grid of 24 x 24.
SHAPES = {
    "open": '<rect x="3" y="4" width="18" height="16" rx="2"/><circle cx="8.5" cy="9.5" r="1"/>'
    '<path d="M4 19l6-6 3 3 3-4 5 6"/>',
    "folder": '<path d="M3 5h7l2 3h9v11H3z"/>',
    "previous": '<path d="M15 5l-7 7 7 7"/>',
    "next": '<path d="M9 5l7 7-7 7"/>',
    "close": '<path d="M6 6l12 12M18 6L6 18"/>',
    "undo": '<path d="M8 4L3 9l5 5M3 9h12a5.5 5.5 0 0 1 0 11h-5"/>',
    "redo": '<path d="M16 4l5 5-5 5M21 9H9a5.5 5.5 0 0 0 0 11h5"/>',
    "clear": '<path d="M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5"/>',
    "compare": '<circle cx="12" cy="12" r="8.5"/>'
    '<path d="M12 3.5a8.5 8.5 0 0 0 0 17z" fill="currentColor"/>',
    "split": '<path d="M9 6H3v12h6M15 6h6v12h-6M12 2v20"/>',
    "eraser": '<path d="M8 20l-5-5L14 4l7 7-9 9zM8 10l7 7M12 20h9"/>',
    "on": '<path d="M4 13l5 5L20 6"/>',
    "dot": '<circle cx="12" cy="12" r="7" fill="currentColor"/>',
}
SVG = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"><g color="{colour}" fill="none" '
    'stroke="currentColor" stroke-width="2" stroke-linecap="round" stroke-linejoin="round">'
    "{shape}</g></svg>"
)


def icon(name: str, colour: str) -> QIcon:
    """Return one of the `SHAPES` in a colour such as ``"#d1d2d4"``. It is faint when disabled."""
    renderer = QSvgRenderer(QByteArray(SVG.format(colour=colour, shape=SHAPES[name]).encode()))
    result = QIcon()
    for mode, opacity in ((QIcon.Mode.Normal, 1), (QIcon.Mode.Disabled, DISABLED_OPACITY)):
        pixmap = QPixmap(ICON_PIXELS, ICON_PIXELS)
        pixmap.fill(Qt.GlobalColor.transparent)
        painter = QPainter(pixmap)
        painter.setOpacity(opacity)
        renderer.render(painter)
        painter.end()
        result.addPixmap(pixmap, mode)
    return result
