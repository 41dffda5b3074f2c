"""The commands that remove shadows."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import DeshadowError
from ..core.parameters import DEFAULT_METHOD
from .options import Method, Overwrite, Settings, gather_parameters


def remove(
    photo: Annotated[Path, typer.Argument(help="The photo.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to write the result.")],
    strokes: Annotated[Path | None, typer.Option(help="Strokes: 255 lit, 128 shadow.")] = None,
    mask: Annotated[Path | None, typer.Option(help="A shadow mask, in place of strokes.")] = None,
    method: Method = DEFAULT_METHOD,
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
    result = remove_shadow(
        source.pixels,
        *(read_strokes(strokes, source) if strokes else ()),
        mask=read_mask(mask, source) if mask else None,
        method=method,
        parameters=gather_parameters(settings),
        **source.options,
    )
    if intermediates:
        write_steps(intermediates, result, source.metadata, overwrite)
    write_photo(output, result.image, source.metadata, overwrite=overwrite)
