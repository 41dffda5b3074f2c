"""Arrange magicgui controls in compact rows, columns and headings."""

from magicgui.widgets import ComboBox, Container, Label, Widget
from qtpy.QtWidgets import QComboBox, QFrame, QGridLayout, QLabel, QSizePolicy

from .theme import set_style_flag

# The space between controls, and the extra space above a heading, in pixels.
SPACING = 4
HEADING_GAP = 6
# A combo box is wide enough for at least this many characters.
MIN_COMBO_CHARACTERS = 8


def row(*widgets: Widget, stretch: tuple[int, ...] = ()) -> Container:
    """Return widgets side by side. They share the width in the proportions of ``stretch``."""
    container = Container(widgets=widgets, layout="horizontal", labels=False)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(SPACING)
    for index, factor in enumerate(stretch):
        container.native.layout().setStretch(index, factor)
    return container


def column(*widgets: Widget, labels: bool = True) -> Container:
    """Return widgets one above the other. With ``labels``, each has its label on its left."""
    container = Container(widgets=widgets, labels=labels)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(SPACING)
    return container


def aligned_column(*widgets: Widget) -> Container:
    """Return a `column` whose labels all have the same width, in any of the themes' fonts."""
    container = column(labels=False)
    grid = QGridLayout()
    grid.setVerticalSpacing(SPACING)
    grid.setColumnStretch(1, 1)
    container.extend(widgets)
    for index, widget in enumerate(widgets):
        grid.addWidget(QLabel(widget.label), index, 0)
        grid.addWidget(widget.native, index, 1)
        widget.native.setAccessibleName(widget.label)
    container.native.layout().addLayout(grid)
    return container


def heading(title: str, tooltip: str, *buttons: Widget) -> Container:
    """Return a row with a section's title, a horizontal line, and the section's small buttons."""
    label = Label(value=title.upper(), tooltip=tooltip)
    label.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
    set_style_flag(label, "heading")
    container = row(label, *buttons)
    container.margins = (0, HEADING_GAP, 0, 0)
    rule = QFrame()
    rule.setProperty("rule", True)
    rule.setFixedHeight(1)
    container.native.layout().insertWidget(1, rule, 1)
    return container


def set_shown(widget: Widget, shown: bool) -> None:
    """Show or hide a control."""
    # Showing a control that is shown already would lay the whole dock out again.
    if widget.native.isHidden() == shown:
        widget.visible = shown


def keep_narrow(box: ComboBox) -> None:
    """Stop a combo box from widening the dock when one of its items has a long name."""
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(MIN_COMBO_CHARACTERS)
