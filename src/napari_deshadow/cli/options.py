"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..core.errors import DeshadowError
from ..core.model.parameters import DEFAULT_METHOD, METHODS, as_parameters, check_method
from ..io.limits import MAX_PIXELS, MAX_STREAMED_PIXELS, STREAMED_FROM
from ..io.project.presets import Preset, load_preset

Method = Annotated[
    str | None, typer.Option(help=f"One of: {', '.join(METHODS)}. [default: {DEFAULT_METHOD}]")
]
PresetFile = Annotated[Path | None, typer.Option("--preset", help="A file of settings.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set one parameter. May be repeated."),
]
Auto = Annotated[
    bool, typer.Option("--auto", help="Find the shadows with no strokes; any strokes correct that.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")]
MaxPixels = Annotated[int, typer.Option(min=1, help="Refuse pictures with more pixels.")]
PhotoLimit = Annotated[
    int | None,
    typer.Option(
        "--max-pixels",
        min=1,
        help=f"Refuse pictures with more pixels. [default: {MAX_PIXELS}; "
        f"if streamed, {MAX_STREAMED_PIXELS}]",
    ),
]
Stream = Annotated[
    bool | None,
    typer.Option(
        "--stream/--no-stream",
        help=f"Stream a tiled TIFF. [default: over {STREAMED_FROM / 1e6:g} megapixels]",
    ),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Photos or tiles at once on this machine.")
]
DatasetFolder = Annotated[Path, typer.Argument(help="The data set's folder.")]
StartingMarks = Annotated[
    str | None,
    typer.Option(
        help="Run from strokes, short, none, masks or simulated. [default: what is there]"
    ),
]
CsvFile = Annotated[Path | None, typer.Option("--csv", help="Write one row a case.")]
Seed = Annotated[int, typer.Option(min=0, help="The random seed.")]


def resolve_preset(
    method: str | None, preset: Path | None, settings: list[str] | None, base: Preset | None = None
) -> Preset:
    """A preset replaces the base; --method and --set then overrule it."""
    base = load_preset(preset) if preset else base or Preset()
    values: dict[str, Any] = dict(vars(base.parameters))
    for setting in settings or ():
        name, _, text = (part.strip() for part in setting.partition("="))
        if isinstance(values.get(name), str):
            values[name] = text.lower()
            continue
        try:
            values[name] = float({"true": "1", "false": "0"}.get(text.lower(), text))
        except ValueError:
            raise DeshadowError(f"--set takes NAME=NUMBER, not {setting!r}.") from None
    check_method(method or base.method)
    return Preset(method or base.method, as_parameters(values))
