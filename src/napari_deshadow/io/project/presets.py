"""Read and write presets, which are JSON files that hold a method and its parameters."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...core.errors import DeshadowError
from ...core.model.parameters import (
    DEFAULT_METHOD,
    Parameters,
    as_parameters,
    check_method,
    wants_network,
)
from ..atomic import PathLike, write_bytes
from ..documents import decode_document, encode_document

VERSION = 3
MAX_BYTES = 10_000_000  # no more of a JSON document is read


@dataclass(frozen=True)
class Preset:
    """A method and its parameters.

    `save_preset` and `load_preset` keep a preset in a file. To run with one, call
    ``remove_shadow(image, lit, shadow, **preset.options)``.

    Examples
    --------
    >>> from napari_deshadow import Parameters, Preset
    >>> preset = Preset("paper", Parameters(median_size=7))
    >>> preset.options["method"]
    'paper'
    """

    method: str = DEFAULT_METHOD
    """``"refined"``, which is the default, or ``"paper"``."""
    parameters: Parameters = field(default_factory=Parameters)
    """The values of the method's parameters."""
    origin: dict[str, Any] = field(default_factory=dict, compare=False)
    """A record for people of how the values were found. Runs and comparisons ignore it."""

    @property
    def uses_network(self) -> bool:
        """Whether these settings ask the network to find the shadow."""
        return wants_network(self.method, self.parameters)

    @property
    def options(self) -> dict[str, Any]:
        """The ``method`` and ``parameters`` keywords for `remove_shadow` and `evaluate`."""
        return {"method": self.method, "parameters": self.parameters}


def _normalise_name(value: Any) -> Any:
    """Return text in lower case and without spaces around it. Other values are unchanged."""
    return value.strip().lower() if isinstance(value, str) else value


def preset_from_document(document: dict[str, Any], name: object) -> Preset:
    """Return the settings in a parsed preset or saved work. ``name`` is for error messages."""
    try:
        method = _normalise_name(document.get("method", DEFAULT_METHOD))
        check_method(method)
        if "parameters" not in document:
            raise DeshadowError('It has no "parameters".')
        values = document["parameters"]
        if isinstance(values, dict):
            values = {_normalise_name(key): _normalise_name(value) for key, value in values.items()}
        if document["version"] == 1 and isinstance(values, dict | None):
            values = {"detector": "colour", **(values or {})}  # the only detector of version 1
        return Preset(method, as_parameters(values), document.get("origin", {}))
    except DeshadowError as error:
        raise DeshadowError(f"{name}: {error}") from error


def load_preset(path: PathLike) -> Preset:
    """Read a preset from a JSON file.

    Versions 1 to 3 of the format are read. Parameters that the file leaves out take their defaults,
    except that the detector of version 1 is ``"colour"``. Names may be in any letter case.

    Parameters
    ----------
    path : str or path-like
        The file, as written by `save_preset` or ``deshadow tune``.

    Returns
    -------
    Preset
        The method and its parameters.

    Raises
    ------
    DeshadowError
        If the file cannot be read, is not a preset, comes from a newer release, or holds an unknown
        name or an invalid value.
    """
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES)
    except OSError as error:
        raise DeshadowError(f"Cannot read {path}: {error.strerror}.") from error
    return preset_from_document(decode_document(data, "preset", VERSION, path), path)


def save_preset(path: PathLike, preset: Preset, *, overwrite: bool = False) -> None:
    """Write a preset to a JSON file, which appears whole or not at all.

    `load_preset` and the ``--preset`` option of the commands read the file.

    Parameters
    ----------
    path : str or path-like
        The file to write. Its folder must exist.
    preset : Preset
        The method and its parameters.
    overwrite : bool, optional
        Whether an existing file may be replaced.

    Raises
    ------
    DeshadowError
        If the file cannot be written, or exists and ``overwrite`` is False.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from napari_deshadow import Parameters, Preset, load_preset, save_preset
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "gentle.json")
    ...     save_preset(path, Preset(parameters=Parameters(strength=0.5)))
    ...     load_preset(path).parameters.strength
    0.5
    """
    content = {
        "method": preset.method,
        "parameters": vars(preset.parameters),
        "origin": preset.origin,
    }
    write_bytes(path, encode_document("preset", VERSION, content), overwrite=overwrite)
