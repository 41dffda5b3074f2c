"""Our writer's place among napari's. npe2 chooses by layer type and ending, never by layer."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from npe2 import PluginManager

OUR_WRITER = "napari-deshadow.write_result"


def put_our_writer_first() -> None:
    """Make it the one that File > Save offers first, and that `LayerList.save` takes.

    Of equal writers npe2 takes the one whose plugin it happened to discover first, and it has no
    public way to change that.
    """
    with suppress(AttributeError):
        writers = PluginManager.instance()._contrib._writers
        writers.sort(key=lambda entry: entry[-1].command != OUR_WRITER)


def pass_on(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Have layers that are not ours written by the writer that would have had them otherwise."""
    compatible = PluginManager.instance().iter_compatible_writers([kind for *_, kind in layers])
    writers = [writer for writer in compatible if writer.command != OUR_WRITER]
    name = Path(path).name.lower()

    def fit(writer: Any) -> int:
        """The length of the writer's longest ending that the name has."""
        return max((len(it) for it in writer.filename_extensions if name.endswith(it)), default=0)

    if not any(map(fit, writers)) and len(layers) > 1:
        writers = [writer for writer in writers if not writer.filename_extensions]  # to a folder
    if not writers:
        return []
    writer = max(writers, key=fit)
    takes_one = sum(kind.max() for kind in writer.layer_type_constraints()) <= 1
    written = writer.exec(args=(path, *layers[0][:2]) if takes_one else (path, layers))
    return [written] if isinstance(written, str) else written or []
