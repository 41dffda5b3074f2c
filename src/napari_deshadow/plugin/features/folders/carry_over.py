"""What a photo with no work takes over from the one before, since a series is treated alike."""

from dataclasses import dataclass, fields

from ....core.model.parameters import DEFAULT_METHOD, Parameters
from ....io.project.presets import Preset
from ...workspace.session import Session
from ...workspace.workspace import Workspace


def _describe_changed_settings(preset: Preset) -> list[str]:
    """Each setting that is not at its default, as its control shows it."""
    method = preset.method
    settings = [] if method == DEFAULT_METHOD else [f"Method {method}"]
    given, usual = preset.parameters.under(method), Parameters().under(method)
    for option in fields(Parameters):
        if (value := getattr(given, option.name)) == getattr(usual, option.name):
            continue
        if isinstance(value, bool):
            value = "on" if value else "off"
        elif isinstance(value, float):
            value = f"{value:.3g}"
        settings.append(f"{option.metadata['label']} {value}")
    return settings


@dataclass(frozen=True)
class CarryOver:
    """It holds nothing of the photo that it came from but its name."""

    name: str
    preset: Preset
    finds_shadows: bool
    relative_brush_size: float
    """The brush's size over the photo's longer side; 0 if there was no brush."""

    @classmethod
    def of(cls, workspace: Workspace) -> "CarryOver":
        """Capture a photo's settings as the user leaves it."""
        preset = Preset(workspace.method, workspace.parameters)
        strokes = workspace.strokes
        share = strokes.brush_size / max(workspace.plane().shape) if strokes else 0
        return cls(
            workspace.photo.name, preset, bool(workspace.auto) and preset.uses_network, share
        )

    def apply(self, session: Session, workspace: Workspace, may_find: bool) -> list[str]:
        """Give the chosen photo the settings, as one step, and give a note of those changed."""
        carried = _describe_changed_settings(self.preset)
        with workspace.history.step():
            session.update(**self.preset.options)
            if self.finds_shadows and may_find:
                workspace.start_finding()
                session.run_soon(workspace)
                carried.insert(0, "Find shadows")
        return [f"Carried over from {self.name}: {', '.join(carried)}."] if carried else []

    def size_brush(self, workspace: Workspace) -> None:
        """Give the brush the size that it had, in proportion to the photo."""
        if self.relative_brush_size and workspace.strokes:
            size = round(self.relative_brush_size * max(workspace.plane().shape))
            workspace.strokes.brush_size = max(size, 1)
