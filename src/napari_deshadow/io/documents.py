"""Versioned JSON, and CSV that a spreadsheet cannot mistake for formulas."""

import csv
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from io import StringIO
from typing import Any

from ..core.errors import DeshadowError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _replace_non_finite(value: Any) -> Any:
    """JSON has neither NaN nor infinity."""
    if isinstance(value, Mapping):
        return {key: _replace_non_finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_replace_non_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def encode_document(kind: str, version: int, content: Mapping[str, Any]) -> bytes:
    """JSON that starts with its format and version."""
    document = {"format": f"napari-deshadow {kind}", "version": version, **content}
    return (json.dumps(_replace_non_finite(document), indent=2) + "\n").encode()


def decode_document(data: bytes, kind: str, newest: int, name: object) -> dict[str, Any]:
    """Parse a document, refusing another format or a newer version."""
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise DeshadowError(f"{name} is not a {kind} file: {error}.") from error
    if not isinstance(document, dict) or document.get("format") != f"napari-deshadow {kind}":
        raise DeshadowError(f"{name} is not a napari-deshadow {kind} file.")
    version = document.get("version")
    if isinstance(version, float) and version.is_integer():  # many tools write 1 as 1.0
        version = document["version"] = int(version)
    if type(version) is not int or version < 1:
        raise DeshadowError(f"{name} has no valid version number: {version!r}.")
    if version > newest:
        raise DeshadowError(
            f"{name} comes from a newer napari-deshadow: its format is version {version}, and "
            f"this release reads up to version {newest}. Upgrade to open it."
        )
    return document


def encode_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    """UTF-8 CSV. Text that starts like a formula gets an apostrophe in front."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS)
        return f"'{value}" if risky else value

    text = StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue().encode(errors="replace")
