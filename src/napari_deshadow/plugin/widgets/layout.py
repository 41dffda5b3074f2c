"""Rows, columns and headings."""

from magicgui.widgets import ComboBox, Container, Label, Widget
from qtpy.QtWidgets import QComboBox, QFrame, QGridLayout, QLabel, QSizePolicy

from .theme import set_style_flag

SPACING = 4  # pixels between controls
HEADING_GAP = 6  # further pixels above a heading


def row(*widgets: Widget, stretch: tuple[int, ...] = ()) -> Container:
    """Widgets side by side, which share the width in the proportions of ``stretch``."""
    container = Container(widgets=widgets, layout="horizontal", labels=False)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(SPACING)
    for place, share in enumerate(stretch):
        container.native.layout().setStretch(place, share)
    return container


def column(*widgets: Widget, labels: bool = True) -> Container:
    """Widgets one above the other, by default each beside its label."""
    container = Container(widgets=widgets, labels=labels)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(SPACING)
    return container


def aligned_column(*widgets: Widget) -> Container:
    """A `column` whose labels are all as wide, in whichever font the theme gives them."""
    container = column(labels=False)
    grid = QGridLayout()
    grid.setVerticalSpacing(SPACING)
    grid.setColumnStretch(1, 1)
    container.extend(widgets)
    for place, widget in enumerate(widgets):
        grid.addWidget(QLabel(widget.label), place, 0)
        grid.addWidget(widget.native, place, 1)
        widget.native.setAccessibleName(widget.label)
    container.native.layout().addLayout(grid)
    return container


def heading(title: str, tooltip: str, *buttons: Widget) -> Container:
    """A section's title, a rule, and the section's small buttons."""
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
    """Show or hide a control. To show one that is shown already would lay the dock out again."""
    if widget.native.isHidden() == shown:
        widget.visible = shown


def keep_narrow(box: ComboBox) -> None:
    """A long name must not widen the dock."""
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
