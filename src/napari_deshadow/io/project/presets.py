"""Preset files: a method and its parameters."""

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
MAX_BYTES = 10_000_000


@dataclass(frozen=True)
class Preset:
    """Settings to run with: ``remove_shadow(..., **preset.options)``."""

    method: str = DEFAULT_METHOD
    parameters: Parameters = field(default_factory=Parameters)
    origin: dict[str, Any] = field(default_factory=dict, compare=False)
    """How the values were found. For people to read."""

    @property
    def uses_network(self) -> bool:
        """Whether these settings ask the network to find the shadow."""
        return wants_network(self.method, self.parameters)

    @property
    def options(self) -> dict[str, Any]:
        """The keywords for `remove_shadow` and `evaluate`."""
        return {"method": self.method, "parameters": self.parameters}


def _normalise_name(value: Any) -> Any:
    """A name as people type it: letter case and spaces around it mean nothing."""
    return value.strip().lower() if isinstance(value, str) else value


def preset_from_document(document: dict[str, Any], name: object) -> Preset:
    """The settings in a parsed document. Parameters that it leaves out take their defaults."""
    try:
        check_method(method := _normalise_name(document.get("method", DEFAULT_METHOD)))
        if "parameters" not in document:
            raise DeshadowError('It has no "parameters".')
        given = document["parameters"]
        if isinstance(given, dict):
            given = {_normalise_name(key): _normalise_name(value) for key, value in given.items()}
        if document["version"] == 1 and isinstance(given, dict | None):
            given = {"detector": "colour", **(given or {})}  # version 1 knew no other
        return Preset(method, as_parameters(given), document.get("origin", {}))
    except DeshadowError as error:
        raise DeshadowError(f"{name}: {error}") from error


def load_preset(path: PathLike) -> Preset:
    """Read a preset file."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES)
    except OSError as error:
        raise DeshadowError(f"Cannot read {path}: {error.strerror}.") from error
    return preset_from_document(decode_document(data, "preset", VERSION, path), path)


def save_preset(path: PathLike, preset: Preset, *, overwrite: bool = False) -> None:
    """Write a preset file."""
    content = {
        "method": preset.method,
        "parameters": vars(preset.parameters),
        "origin": preset.origin,
    }
    write_bytes(path, encode_document("preset", VERSION, content), overwrite=overwrite)
