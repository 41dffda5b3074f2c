"""Carry the settings over from one photo of a folder to the next, so a series is treated alike."""

from dataclasses import dataclass, fields

from ....core.model.parameters import DEFAULT_METHOD, Parameters
from ....io.project.presets import Preset
from ...workspace.session import Session
from ...workspace.workspace import Workspace


def _describe_changed_settings(preset: Preset) -> list[str]:
    """Return the label and value of each setting that is not at its default: "Strength 0.8"."""
    descriptions = []
    if preset.method != DEFAULT_METHOD:
        descriptions.append(f"Method {preset.method}")
    parameters = preset.parameters.under(preset.method)
    defaults = Parameters().under(preset.method)
    for parameter in fields(Parameters):
        value = getattr(parameters, parameter.name)
        if value == getattr(defaults, parameter.name):
            continue
        if isinstance(value, bool):
            value = "on" if value else "off"
        elif isinstance(value, float):
            value = f"{value:.3g}"
        descriptions.append(f"{parameter.metadata['label']} {value}")
    return descriptions


@dataclass(frozen=True)
class CarryOver:
    """The settings of the photo that the user has left. It keeps none of its layers alive."""

    name: str
    """That photo's name, for the status line."""
    preset: Preset
    """Its method and parameters."""
    finds_shadows: bool
    """Whether Find shadows was on."""
    relative_brush_size: float
    """The brush's width divided by the photo's longer side, or 0 if there was no strokes layer."""

    @classmethod
    def of(cls, workspace: Workspace) -> "CarryOver":
        """Capture a photo's settings as the user leaves it."""
        preset = Preset(workspace.method, workspace.parameters)
        finds_shadows = bool(workspace.auto) and preset.uses_network
        strokes = workspace.strokes
        relative_brush_size = strokes.brush_size / max(workspace.plane().shape) if strokes else 0
        return cls(workspace.photo.name, preset, finds_shadows, relative_brush_size)

    def apply(self, session: Session, workspace: Workspace, may_find: bool) -> list[str]:
        """Give the chosen photo these settings, in one history entry.

        Parameters
        ----------
        session : Session
            The session, in which the photo must be chosen.
        workspace : Workspace
            The photo's workspace.
        may_find : bool
            Whether Find shadows may be turned on. It stays off where the user has turned it off.

        Returns
        -------
        list of str
            One note that names the settings which are not at their defaults, or no note.
        """
        carried = _describe_changed_settings(self.preset)
        with workspace.history.single_entry():
            session.update(**self.preset.options)
            if self.finds_shadows and may_find:
                workspace.start_finding()
                session.run_soon(workspace)
                carried.insert(0, "Find shadows")
        if not carried:
            return []
        return [f"Carried over from {self.name}: {', '.join(carried)}."]

    def size_brush(self, workspace: Workspace) -> None:
        """Give the brush the size that it had, in proportion to the photo."""
        if self.relative_brush_size and workspace.strokes:
            size = round(self.relative_brush_size * max(workspace.plane().shape))
            workspace.strokes.brush_size = max(size, 1)
