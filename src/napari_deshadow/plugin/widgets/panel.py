"""What every dock widget has: the photo at the top; progress and status at the bottom."""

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
)  # fmt: skip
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

SNAP_DISTANCE = 0.03  # a dragged slider this near its default goes to it
READOUT_STYLE = (
    "background: transparent; border: 0; padding: 1px 0; min-width: 44px; max-width: 44px"
)
DEFAULTS = Parameters().under(DEFAULT_METHOD)


def fit_slider(control: Widget) -> None:
    """Leave a slider most of its row, and have its box give the keys back after typing."""
    slider, box = control.native.findChild(QSlider), control.native.findChild(QAbstractSpinBox)
    box.setStyleSheet(READOUT_STYLE)
    # The box would keep them, Ctrl-Z among them.
    box.editingFinished.connect(lambda: slider.setFocus() if box.hasFocus() else None)


class _OpenStateFilter(QObject):
    """Tells when a widget is closed or taken out of its dock, and when it comes back."""

    def __init__(self, widget: Any, report: Callable[[bool], None]) -> None:
        super().__init__(widget)
        self._report = report
        widget.installEventFilter(self)

    def eventFilter(self, widget: Any, event: QEvent) -> bool:
        if not hasattr(self, "_report"):  # the garbage collector is taking the widget apart
            return False
        kind = event.type()
        if kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and not widget.parent()):
            self._report(False)
        elif kind == QEvent.Type.Show:
            self._report(True)
        elif kind == QEvent.Type.Hide and not widget.window().isVisible():
            self._report(False)  # the viewer's window has closed
        return False


class Panel(Container):
    """The base of the dock widgets. A subclass makes its controls, then calls `lay_out`."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        self.controller = Controller.of(unwrapped(viewer))
        self.driver = self.controller
        """The controller, under its earlier name."""
        self._open = self._syncing = False
        self.keys = Keys(self.controller.viewer)
        self.theme = Theme(self.controller.viewer, self.native)
        self._base_tooltips: dict[Widget, str] = {}
        """What each control's tooltip is while it can act."""
        self._drag = object()
        """Stands for the drag of a slider that is under way."""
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
        self.status = Label(name="status", tooltip="What happened, and what to do next.")
        self.status.native.setWordWrap(True)
        self.status.native.setTextFormat(Qt.TextFormat.PlainText)
        self.status.native.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.status.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.status.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.status.native.setFocusPolicy(Qt.FocusPolicy.NoFocus)

    def lay_out(self, controls: list[Widget]) -> None:
        """Set the controls above the status line and the progress bar, and start listening."""
        body = column(*controls, labels=False)
        body.native.layout().addStretch()
        self._progress_row = row(self.progress, self.cancel)
        policy = self._progress_row.native.sizePolicy()
        policy.setRetainSizeWhenHidden(True)  # so that no control moves when work begins
        self._progress_row.native.setSizePolicy(policy)
        self.extend([body, self.status, self._progress_row])
        self.margins = (6, 2, 6, 2)
        self._scrollers = ControlsScroller(body.native), StatusScroller(self.status.native)
        self.native.layout().setStretchFactor(self._scrollers[1], 1)
        # A box that had the focus would take the plugin's keys for a search among its items.
        for box in body.native.findChildren(QComboBox):
            box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self._open_state_filter = _OpenStateFilter(self.native, self._set_open)
        self._set_open(True)

    def _set_open(self, is_open: bool) -> None:
        if is_open == self._open:
            return
        self._open, controller = is_open, self.controller
        try:
            for signal, slot in (
                (controller.changed, self._sync),
                (controller.told, self._show_status),
                (controller.progressed, self._show_progress),
                (controller.viewer.events.theme, self.theme.apply),
            ):
                signal.connect(slot) if is_open else signal.disconnect(slot)
            controller.attach() if is_open else controller.detach()
        except RuntimeError:  # Qt is being torn down
            return
        self.opened(is_open)
        if is_open:
            self.theme.apply()
            self._sync()
            self._show_status(controller.status)
            self._show_progress()
            QTimer.singleShot(0, self._share_a_dock)  # napari has docked it by then

    def _share_a_dock(self) -> None:
        """Our widgets become tabs of one another: stacked, none would have room."""
        dock: Any = self.native.parentWidget() if self._open else None
        window = dock.parentWidget() if isinstance(dock, QDockWidget) else None
        if not isinstance(window, QMainWindow) or window.tabifiedDockWidgets(dock):
            return
        for other in window.findChildren(QDockWidget):
            ours = isinstance(getattr(other.widget(), "_magic_widget", None), Panel)
            beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            docked = other.isVisible() and not (other.isFloating() or dock.isFloating())
            if other is not dock and ours and beside and docked:
                window.tabifyDockWidget(other, dock)
                dock.show()
                dock.raise_()
                return

    def opened(self, is_open: bool) -> None:
        """Called when the widget opens and when it closes."""

    def refresh(self) -> None:
        """Set the subclass's controls from the chosen photo's workspace."""

    def refresh_availability(self) -> None:
        """Call `allow` for the controls that cannot always act. It must take next to no time."""
        for control in self._parameter_controls:
            self.allow(control, disabled_reasons.parameter(self.controller, control.name))

    def allow(self, control: Widget, refusal: str | None) -> None:
        """Enable a control; or disable it, and have its tooltip say why it cannot act."""
        usual = self._base_tooltips.setdefault(control, control.tooltip)
        if control.tooltip != (tooltip := f"{usual}\n{refusal}" if refusal else usual):
            control.tooltip = tooltip
            control.native.setEnabled(not refusal)

    @contextmanager
    def _ignoring_changes(self) -> Iterator[None]:
        was, self._syncing = self._syncing, True
        try:
            yield
        finally:
            self._syncing = was

    def reset_choices(self, *_: Any) -> None:
        """napari calls this when layers change. It must not pass for the user's choice."""
        if self._open:
            self._sync()

    def _sync(self) -> None:
        workspace = self.controller.workspace
        with self._ignoring_changes():
            self.show_layer(self.photo, workspace and workspace.photo)
            parameters = workspace.parameters.under(workspace.method) if workspace else DEFAULTS
            for control in self._parameter_controls:
                control.value = getattr(parameters, control.name)
            self.refresh()
        self.refresh_availability()

    def _show_status(self, status: str) -> None:
        self.status.value = status

    def _show_progress(self) -> None:
        activity = self.controller.activity
        step, fraction = activity or ("", 0)
        self.cancel.enabled = activity is not None
        set_shown(self._progress_row, activity is not None)
        self.progress.native.setFormat(step)
        self.progress.value = round(100 * fraction)
        self.refresh_availability()

    def on_change(self, control: Widget, action: Callable[[Any], object]) -> None:
        """Act when the user, not the code, changes a control."""

        def changed(value: Any) -> None:
            if not self._syncing:
                self.controller.attempt(lambda: action(value))

        control.changed.connect(changed)

    def button(self, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
        """A button whose failures become messages."""
        button = PushButton(text=text, tooltip=tooltip)
        button.native.setAccessibleName(text)
        button.native.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # or Space would press it, not pan
        self.on_change(button, lambda _: action())
        return button

    def switch(self, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
        """A button that stays lit. `refresh` says whether it is, whatever a click did."""
        button = self.button(text, tooltip, action)
        button.native.setCheckable(True)
        return button

    def keyed(
        self, name: str, text: str, tooltip: str, action: Callable[[], object], lights: bool = False
    ) -> Any:
        """A button that also has a key."""
        self.keys.actions[name] = lambda viewer: self.controller.attempt(action)
        return (self.switch if lights else self.button)(text, f"{tooltip} ({KEYS[name]}).", action)

    def layer_box(
        self, name: str, label: str, tooltip: str, layers: Callable[[], list[Any]]
    ) -> ComboBox:
        """A choice among layers, or of none."""

        def choices(_: Widget) -> list[tuple[str, Any]]:
            return [(layer.name, layer) for layer in layers()]

        box = ComboBox(name=name, label=label, tooltip=tooltip, choices=choices, nullable=True)
        box.native.setAccessibleName(label)
        keep_narrow(box)
        return box

    @staticmethod
    def show_layer(box: ComboBox, layer: Any) -> None:
        """Bring a choice of layers up to date, and select one."""
        box.reset_choices()
        box.value = layer if any(layer is choice for choice in box.choices) else None

    def _end_drag(self) -> None:
        self._drag = object()

    def parameter(self, name: str, kind: type[Widget] | None = None) -> Widget:
        """A control that is tied to one of the `Parameters`."""
        option = next(option for option in fields(Parameters) if option.name == name)
        about = option.metadata
        options = {"name": name, "label": about["label"], "tooltip": about["help"]}
        if "choices" in about:
            control = ComboBox(choices=about["choices"], **options)
        elif isinstance(option.default, bool):
            control = CheckBox(value=option.default, **options)
        else:
            whole = isinstance(option.default, int)
            options |= {"min": about["low"], "max": about["high"], "step": 1 if whole else 0.01}
            control = (kind or (SpinBox if whole else FloatSpinBox))(**options)
            if isinstance(control, FloatSpinBox):
                control.native.setDecimals(4)
                control.min = about["low"]
            control.value = getattr(DEFAULTS, name)

        slider = control.native.findChild(QSlider)
        if slider is not None:
            slider.sliderReleased.connect(self._end_drag)
            fit_slider(control)

        def set_parameter(value: Any) -> None:
            gesture = self._drag if slider is not None and slider.isSliderDown() else None
            if gesture is not None:  # a pixel of the slider is more than one of its steps
                usual = getattr(DEFAULTS, name)
                value = usual if abs(value - usual) < SNAP_DISTANCE else round(value, 2)
            current = self.controller.require_workspace().parameters
            self.controller.update(gesture, parameters=replace(current, **{name: value}))

        self.on_change(control, set_parameter)
        self._parameter_controls.append(control)
        return control
