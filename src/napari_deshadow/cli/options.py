"""Define the options that several commands share, and combine them into a preset."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from ..core.errors import DeshadowError
from ..core.model.parameters import DEFAULT_METHOD, METHODS, as_parameters, check_method
from ..io.limits import MAX_PIXELS, MAX_STREAMED_PIXELS, STREAMING_THRESHOLD
from ..io.project.presets import Preset, load_preset

Method = Annotated[
    str | None,
    typer.Option(
        help=f"Use this method: {' or '.join(METHODS)}. It overrides a preset or saved work. The "
        f"default is {DEFAULT_METHOD}."
    ),
]
PresetFile = Annotated[
    Path | None,
    typer.Option("--preset", help="Read the method and its parameters from this preset file."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Set one parameter, such as strength=0.8. It overrides a preset or saved work. You "
        "may repeat this option.",
    ),
]
Auto = Annotated[
    bool,
    typer.Option(
        "--auto", help="Find the shadows without strokes. Any strokes then correct what is found."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that already exist.")]
AcceptChanged = Annotated[
    bool,
    typer.Option(
        "--accept-changed", help="Replay saved work even if its photo has changed since then."
    ),
]
MaxWorkBytes = Annotated[int, typer.Option(help="Refuse saved work with more bytes than this.")]
MaxPixels = Annotated[int, typer.Option(min=1, help="Refuse pictures with more pixels than this.")]
PhotoLimit = Annotated[
    int | None,
    typer.Option(
        "--max-pixels",
        min=1,
        help=f"Refuse pictures with more pixels than this. The default is {MAX_PIXELS}, or "
        f"{MAX_STREAMED_PIXELS} for a picture that is streamed.",
    ),
]
Stream = Annotated[
    bool | None,
    typer.Option(
        "--stream/--no-stream",
        help="Stream a tiled TIFF or a VRT in tiles, or read it whole. By default it is streamed "
        f"if it has over {STREAMING_THRESHOLD / 1e6:g} megapixels.",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Run on the Dask cluster whose scheduler has this address, such as tcp://HOST:8786.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        min=1,
        help="Work on this many photos or tiles at once on this machine. The default is one for "
        "each processor, up to four.",
    ),
]
DatasetFolder = Annotated[Path, typer.Argument(help="The folder that holds the data set.")]
StartingMarks = Annotated[
    str | None,
    typer.Option(
        help="Run the method from these marks: strokes, short (two short strokes), none, masks or "
        "simulated (strokes). The default is the set's strokes, or its masks if it has no strokes."
    ),
]
CsvFile = Annotated[
    Path | None, typer.Option("--csv", help="Write a CSV file with one row for each case.")
]
Seed = Annotated[int, typer.Option(min=0, help="Start the random numbers from this seed.")]

BOOLEANS = {"true": "1", "false": "0"}  # --set reads these words as numbers


def resolve_preset(
    method: str | None, preset: Path | None, settings: list[str] | None, base: Preset | None = None
) -> Preset:
    """Return the method and the parameters that the options ask for.

    Parameters
    ----------
    method : str or None
        The value of --method. It overrides the preset.
    preset : Path or None
        The file that --preset names. It replaces ``base``.
    settings : list of str or None
        The values of --set, each as ``NAME=VALUE``. They override the preset.
    base : Preset, optional
        The settings of saved work. Without it, the defaults apply.

    Raises
    ------
    DeshadowError
        If the file cannot be read, or a name or a value is invalid.
    """
    if preset:
        base = load_preset(preset)
    elif base is None:
        base = Preset()
    values: dict[str, Any] = asdict(base.parameters)
    for setting in settings or ():
        name, _, text = setting.partition("=")
        name = name.strip()
        text = text.strip().lower()
        if isinstance(values.get(name), str):
            values[name] = text
            continue
        try:
            values[name] = float(BOOLEANS.get(text, text))
        except ValueError:
            raise DeshadowError(f"--set takes NAME=NUMBER, not {setting!r}.") from None
    method = method or base.method
    check_method(method)
    return Preset(method, as_parameters(values))
