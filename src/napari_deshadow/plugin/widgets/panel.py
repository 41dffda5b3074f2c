"""The base class of the dock widgets.

It has the choice of photo, the status line and the progress bar. It also keeps the controls in step
with the controller, and has the methods with which the widgets make their controls.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    FloatSpinBox,
    Label,
    ProgressBar,
    PushButton,
    SpinBox,
    Widget,
)
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QDockWidget,
    QMainWindow,
    QSizePolicy,
    QSlider,
)

from ...core.model.parameters import DEFAULT_METHOD, Parameters
from ..controller import Controller
from ..layers.geometry import unwrapped
from . import disabled_reasons
from .keys import KEYS, Keys
from .layout import column, keep_narrow, row, set_shown
from .scrolling import ControlsScroller, StatusScroller
from .theme import Theme

# A slider that is dragged to within this distance of its default value snaps to that value.
SNAP_DISTANCE = 0.03
# The style of the number box beside a slider.
READOUT_STYLE = (
    "background: transparent; border: 0; padding: 1px 0; min-width: 44px; max-width: 44px"
)
DEFAULTS = Parameters().under(DEFAULT_METHOD)


def fit_slider(control: Widget) -> None:
    """Make a slider's number box narrow, and have it give up the keyboard after typing."""
    slider = control.native.findChild(QSlider)
    number_box = control.native.findChild(QAbstractSpinBox)
    number_box.setStyleSheet(READOUT_STYLE)

    def release_keyboard() -> None:
        # Otherwise the box would go on taking every key, including Ctrl-Z.
        if number_box.hasFocus():
            slider.setFocus()

    number_box.editingFinished.connect(release_keyboard)


def _make_status_label() -> Label:
    """Return the status line: plain text that wraps, can be copied, and never widens the dock."""
    status = Label(name="status", tooltip="What happened, and what to do next.")
    status.native.setWordWrap(True)
    # Messages contain the names of files and layers, which must not be taken for HTML.
    status.native.setTextFormat(Qt.TextFormat.PlainText)
    status.native.setAlignment(Qt.AlignmentFlag.AlignTop)
    status.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    status.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    status.native.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return status


def _make_parameter_control(name: str, kind: type[Widget] | None) -> Widget:
    """Return a control for one of the `Parameters`, with the label and range that it declares."""
    parameter = next(field for field in fields(Parameters) if field.name == name)
    metadata = parameter.metadata
    options = {"name": name, "label": metadata["label"], "tooltip": metadata["help"]}
    if "choices" in metadata:
        return ComboBox(choices=metadata["choices"], **options)
    if isinstance(parameter.default, bool):
        return CheckBox(value=parameter.default, **options)

    is_integer = isinstance(parameter.default, int)
    if kind is None:
        kind = SpinBox if is_integer else FloatSpinBox
    step = 1 if is_integer else 0.01
    control = kind(**options, min=metadata["low"], max=metadata["high"], step=step)
    if isinstance(control, FloatSpinBox):
        control.native.setDecimals(4)
        # Qt has rounded the minimum to the earlier number of decimals, so set it again.
        control.min = metadata["low"]
    control.value = getattr(DEFAULTS, name)
    return control


class _OpenStateFilter(QObject):
    """A Qt event filter that reports when a widget opens and closes.

    napari gives a widget no signal for that. The widget counts as closed if it is closed itself, if
    it is taken out of its dock, or if the viewer's window closes.
    """

    def __init__(self, widget: Any, set_open: Callable[[bool], None]) -> None:
        super().__init__(widget)
        self._set_open = set_open
        widget.installEventFilter(self)

    def eventFilter(self, widget: Any, event: QEvent) -> bool:
        # Events still arrive while the garbage collector is deleting this object's attributes.
        if not hasattr(self, "_set_open"):
            return False
        kind = event.type()
        if kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and not widget.parent()):
            self._set_open(False)
        elif kind == QEvent.Type.Show:
            self._set_open(True)
        elif kind == QEvent.Type.Hide and not widget.window().isVisible():
            # The viewer's window has closed. A widget behind another tab is hidden too, but open.
            self._set_open(False)
        return False


class Panel(Container):
    """The base class of the dock widgets.

    A subclass makes its controls, and then calls `lay_out`. It overrides `refresh` to set their
    values, and `refresh_availability` to enable and disable them.

    Parameters
    ----------
    viewer : napari.Viewer or ViewerModel
        The viewer. All its widgets share one `controller`.
    """

    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        self.controller = Controller.of(unwrapped(viewer))
        self.driver = self.controller
        """An alias of `controller`, which users' programs may rely on."""
        self._open = False
        self._syncing = False
        """Whether the code, and not the user, is setting the controls."""
        self.keys = Keys(self.controller.viewer)
        self.theme = Theme(self.controller.viewer, self.native)
        self._base_tooltips: dict[Widget, str] = {}
        """Each control's tooltip, without any reason why it is disabled."""
        self._drag = object()
        """A token for the current drag of a slider. Changes with one token are undone together."""
        self._parameter_controls: list[Widget] = []
        self.photo = self.layer_box(
            "photo", "Photo", "The Image layer to work on.", self.controller.photos
        )
        self.on_change(self.photo, self.controller.choose)
        self.progress = ProgressBar(
            min=0, max=100, name="progress", tooltip="The step now running."
        )
        self.cancel = self.button(
            "Cancel", "Stop what the bar shows. Strokes and layers stay.", self.controller.cancel
        )
        self.status = _make_status_label()

    def lay_out(self, controls: list[Widget]) -> None:
        """Place the controls above the status line and the progress bar, and start listening."""
        body = column(*controls, labels=False)
        body.native.layout().addStretch()
        self._progress_row = row(self.progress, self.cancel)
        # The hidden progress bar keeps its room, so that no control moves when work begins.
        policy = self._progress_row.native.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self._progress_row.native.setSizePolicy(policy)
        self.extend([body, self.status, self._progress_row])
        self.margins = (6, 2, 6, 2)
        self._controls_scroller = ControlsScroller(body.native)
        self._status_scroller = StatusScroller(self.status.native)
        self.native.layout().setStretchFactor(self._status_scroller, 1)
        # A combo box with the focus would use the plugin's keys to search among its items.
        for box in body.native.findChildren(QComboBox):
            box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self._open_state_filter = _OpenStateFilter(self.native, self._set_open)
        self._set_open(True)

    def _set_open(self, is_open: bool) -> None:
        """Connect the widget to the controller, or disconnect it."""
        if is_open == self._open:
            return
        self._open = is_open
        controller = self.controller
        try:
            connections = (
                (controller.changed, self._sync),
                (controller.status_changed, self._show_status),
                (controller.progressed, self._show_progress),
                (controller.viewer.events.theme, self.theme.apply),
            )
            if is_open:
                for signal, slot in connections:
                    signal.connect(slot)
                controller.attach()
            else:
                for signal, slot in connections:
                    signal.disconnect(slot)
                controller.detach()
        except RuntimeError:
            # Qt is shutting down, and has deleted its objects already.
            return
        self.opened(is_open)
        if is_open:
            self.theme.apply()
            self._sync()
            self._show_status(controller.status)
            self._show_progress()
            # napari docks the widget after this returns, so wait for the event loop.
            QTimer.singleShot(0, self._share_a_dock)

    def _share_a_dock(self) -> None:
        """Become a tab beside another of the plugin's widgets. Stacked, neither would have room."""
        dock: Any = self.native.parentWidget() if self._open else None
        window = dock.parentWidget() if isinstance(dock, QDockWidget) else None
        if not isinstance(window, QMainWindow) or window.tabifiedDockWidgets(dock):
            return
        for other in window.findChildren(QDockWidget):
            # magicgui stores its own widget on the Qt widget under this name.
            is_panel = isinstance(getattr(other.widget(), "_magic_widget", None), Panel)
            is_same_side = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            are_docked = other.isVisible() and not (other.isFloating() or dock.isFloating())
            if other is not dock and is_panel and is_same_side and are_docked:
                window.tabifyDockWidget(other, dock)
                dock.show()
                dock.raise_()
                return

    def opened(self, is_open: bool) -> None:
        """Override this to act when the widget opens and when it closes."""

    def refresh(self) -> None:
        """Override this to set the controls' values from the chosen photo's workspace."""

    def refresh_availability(self) -> None:
        """Enable or disable the controls, by `allow`. It runs very often, so it must be quick."""
        for control in self._parameter_controls:
            self.allow(control, disabled_reasons.parameter(self.controller, control.name))

    def allow(self, control: Widget, disabled_reason: str | None) -> None:
        """Enable a control. Or, given a reason, disable it and add the reason to its tooltip."""
        tooltip = self._base_tooltips.setdefault(control, control.tooltip)
        if disabled_reason:
            tooltip = f"{tooltip}\n{disabled_reason}"
        if control.tooltip != tooltip:
            control.tooltip = tooltip
            control.native.setEnabled(not disabled_reason)

    @contextmanager
    def _ignoring_changes(self) -> Iterator[None]:
        """Let the code set controls without calling their `on_change` actions."""
        was_syncing = self._syncing
        self._syncing = True
        try:
            yield
        finally:
            self._syncing = was_syncing

    def reset_choices(self, *_: Any) -> None:
        """Update the lists of layers. napari calls this whenever the viewer's layers change.

        magicgui's own version would change selections, which would look like the user's choice.
        """
        if self._open:
            self._sync()

    def _sync(self) -> None:
        """Set every control from the controller's state."""
        workspace = self.controller.workspace
        with self._ignoring_changes():
            self.show_layer(self.photo, workspace.photo if workspace else None)
            parameters = workspace.parameters.under(workspace.method) if workspace else DEFAULTS
            for control in self._parameter_controls:
                control.value = getattr(parameters, control.name)
            self.refresh()
        self.refresh_availability()

    def _show_status(self, status: str) -> None:
        self.status.value = status

    def _show_progress(self) -> None:
        activity = self.controller.activity
        label, fraction = activity or ("", 0)
        self.cancel.enabled = activity is not None
        set_shown(self._progress_row, activity is not None)
        self.progress.native.setFormat(label)
        self.progress.value = round(100 * fraction)
        self.refresh_availability()

    def on_change(self, control: Widget, action: Callable[[Any], object]) -> None:
        """Call ``action(value)`` when the user changes a control, but not when `refresh` does.

        A `DeshadowError` from the action becomes a message in the status line.
        """

        def changed(value: Any) -> None:
            if not self._syncing:
                self.controller.attempt(lambda: action(value))

        control.changed.connect(changed)

    def button(self, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
        """Return a button that calls an action, as in `on_change`."""
        button = PushButton(text=text, tooltip=tooltip)
        button.native.setAccessibleName(text)
        # A click must not give it the focus, or Space would press it again and not pan the canvas.
        button.native.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.on_change(button, lambda _: action())
        return button

    def switch(self, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
        """Return a toggle button. `refresh` must set its state, since its action may fail."""
        button = self.button(text, tooltip, action)
        button.native.setCheckable(True)
        return button

    def keyed(
        self,
        name: str,
        text: str,
        tooltip: str,
        action: Callable[[], object],
        checkable: bool = False,
    ) -> Any:
        """Return a button that also has a keyboard shortcut.

        Parameters
        ----------
        name : str
            The shortcut's name in `KEYS`.
        text : str
            The button's label.
        tooltip : str
            A sentence with no full stop. The key is added to it.
        action : callable
            Called with no arguments, for the button and for the key.
        checkable : bool
            Whether to make a toggle button, as `switch` does.
        """
        self.keys.actions[name] = lambda viewer: self.controller.attempt(action)
        make_button = self.switch if checkable else self.button
        return make_button(text, f"{tooltip} ({KEYS[name]}).", action)

    def layer_box(
        self, name: str, label: str, tooltip: str, layers: Callable[[], list[Any]]
    ) -> ComboBox:
        """Return a combo box of the layers that ``layers()`` returns, with an empty choice too."""

        def choices(_: Widget) -> list[tuple[str, Any]]:
            return [(layer.name, layer) for layer in layers()]

        box = ComboBox(name=name, label=label, tooltip=tooltip, choices=choices, nullable=True)
        box.native.setAccessibleName(label)
        keep_narrow(box)
        return box

    @staticmethod
    def show_layer(box: ComboBox, layer: Any) -> None:
        """Update the list in a `layer_box` and select a layer, or none if it is not listed."""
        box.reset_choices()
        box.value = layer if any(layer is choice for choice in box.choices) else None

    def _end_drag(self) -> None:
        self._drag = object()

    def parameter(self, name: str, kind: type[Widget] | None = None) -> Widget:
        """Return a control that shows and sets one of the chosen photo's parameters.

        Parameters
        ----------
        name : str
            A field of `Parameters`.
        kind : type, optional
            The magicgui class for a number, such as ``FloatSlider``. The default is a spin box.
        """
        control = _make_parameter_control(name, kind)
        slider = control.native.findChild(QSlider)
        if slider is not None:
            slider.sliderReleased.connect(self._end_drag)
            fit_slider(control)

        def set_parameter(value: Any) -> None:
            gesture = None
            if slider is not None and slider.isSliderDown():
                gesture = self._drag
                # One pixel of the slider is more than 0.01, so a drag could miss the default.
                default = getattr(DEFAULTS, name)
                value = default if abs(value - default) < SNAP_DISTANCE else round(value, 2)
            parameters = self.controller.require_workspace().parameters
            self.controller.update(gesture, parameters=replace(parameters, **{name: value}))

        self.on_change(control, set_parameter)
        self._parameter_controls.append(control)
        return control
