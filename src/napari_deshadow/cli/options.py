"""Options that several commands share."""

from typing import Annotated, Any

import typer

from ..core.errors import DeshadowError
from ..core.parameters import METHODS, Parameters, as_parameters

Method = Annotated[str, typer.Option(help=f"One of: {', '.join(METHODS)}.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set one parameter. May be repeated."),
]


def gather_parameters(settings: list[str] | None, base: Parameters | None = None) -> Parameters:
    """The parameters that the options ask for."""
    values: dict[str, Any] = dict(vars(base or Parameters()))
    for setting in settings or ():
        name, _, text = (part.strip() for part in setting.partition("="))
        try:
            values[name] = float({"true": "1", "false": "0"}.get(text.lower(), text))
        except ValueError:
            raise DeshadowError(f"--set takes NAME=NUMBER, not {setting!r}.") from None
    return as_parameters(values)
