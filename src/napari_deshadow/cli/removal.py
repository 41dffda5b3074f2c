"""The commands that remove shadows."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import DeshadowError
from .options import Method, Overwrite, PresetFile, Settings, gather_settings


def remove(
    photo: Annotated[Path, typer.Argument(help="The photo.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to write the result.")],
    strokes: Annotated[Path | None, typer.Option(help="Strokes: 255 lit, 128 shadow.")] = None,
    mask: Annotated[Path | None, typer.Option(help="A shadow mask, in place of strokes.")] = None,
    method: Method = None,
    preset: PresetFile = None,
    settings: Settings = None,
    intermediates: Annotated[Path | None, typer.Option(help="A folder for every step.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Remove the shadow from one photo."""
    from ..core.pipeline import remove_shadow
    from ..io.reading import read_photo
    from ..io.steps import write_steps
    from ..io.strokes import read_mask, read_strokes
    from ..io.writing import write_photo

    if (strokes is None) == (mask is None):
        raise DeshadowError("Give either --strokes or --mask.")
    source = read_photo(photo)
    lit, shadow = read_strokes(strokes, source) if strokes else (None, None)
    result = remove_shadow(
        source.pixels,
        lit,
        shadow,
        mask=read_mask(mask, source) if mask else None,
        **gather_settings(method, preset, settings).options,
        **source.options,
    )
    if intermediates:
        write_steps(intermediates, result, source.metadata, overwrite)
    write_photo(output, result.image, source.metadata, overwrite=overwrite)
