"""Encode and decode the package's versioned JSON documents, and encode CSV tables."""

import csv
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from io import StringIO
from typing import Any

from ..core.errors import DeshadowError

# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _replace_non_finite(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by None at any depth."""
    if isinstance(value, Mapping):
        return {key: _replace_non_finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_replace_non_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def encode_document(kind: str, version: int, content: Mapping[str, Any]) -> bytes:
    """Return ``content`` as JSON, after a ``format`` that names its kind and a ``version``."""
    document = {"format": f"napari-deshadow {kind}", "version": version, **content}
    return (json.dumps(_replace_non_finite(document), indent=2) + "\n").encode()


def decode_document(data: bytes, kind: str, newest: int, name: object) -> dict[str, Any]:
    """Parse a document that `encode_document` wrote, or that a person typed.

    Parameters
    ----------
    data : bytes
        The JSON text.
    kind : str
        The kind of document that is expected, such as ``"preset"``.
    newest : int
        The newest version that the caller can read.
    name : object
        What an error message calls the document.

    Raises
    ------
    DeshadowError
        If the text is not a document of that kind, or its version is invalid or too new.
    """
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise DeshadowError(f"{name} is not a {kind} file: {error}.") from error
    if not isinstance(document, dict) or document.get("format") != f"napari-deshadow {kind}":
        raise DeshadowError(f"{name} is not a napari-deshadow {kind} file.")
    version = document.get("version")
    if isinstance(version, float) and version.is_integer():  # many tools write 1 as 1.0
        version = int(version)
        document["version"] = version
    if type(version) is not int or version < 1:
        raise DeshadowError(f"{name} has no valid version number: {version!r}.")
    if version > newest:
        raise DeshadowError(
            f"{name} comes from a newer napari-deshadow: its format is version {version}, and "
            f"this release reads up to version {newest}. Upgrade to open it."
        )
    return document


def _escape_formula(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def encode_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    """Return a table as UTF-8 CSV. Text that starts like a formula gets an apostrophe in front."""
    text = StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    for row in rows:
        writer.writerow([_escape_formula(row.get(column)) for column in columns])
    return text.getvalue().encode(errors="replace")
