"""Save a result's intermediates as files."""

from dataclasses import replace
from pathlib import Path

from ...core.model.stages import Verdict
from ...core.result import Result
from ...core.tiling.blending import render
from ..atomic import PathLike, check_folder, check_target, make_folder, write_bytes
from .change_rasters import GAIN, MASK, ChangeFiles
from .metadata import Metadata
from .writing import write_photo

FILES = (
    "mask.png", "fusion.tif", "sampling_lines.csv", "strip.tif", "aligned_strip.tif",
    "sparse_scale.tif", "dense_scale.tif", "matte.tif", "relit.tif", "mask.tif", "gain.tif",
)  # fmt: skip
LINE_COLUMNS = "shadow_row,shadow_column,lit_row,lit_column,verdict"


def check_steps_folder(folder: PathLike, overwrite: bool) -> None:
    """Refuse a folder that cannot be written, or in which a step would replace a file."""
    check_folder(folder)
    if Path(folder).exists():
        for name in FILES:
            check_target(Path(folder, name), overwrite)


def with_step_changes(changes: ChangeFiles, folder: Path | None) -> ChangeFiles:
    """Add the two intermediates that a streamed run has too."""
    own = {folder / f"{kind}.tif": kind for kind in (MASK, GAIN)} if folder else {}
    return ChangeFiles(changes.kinds | own)


def write_steps(folder: PathLike, result: Result, source: Metadata, overwrite: bool) -> None:
    """Write the stages' pictures. The TIFFs of the photo's size keep its place on a map."""
    from .maps.geotags import position_of  # other runs are spared importing tifffile

    folder, stages = make_folder(folder), result.stages
    placed = position_of(source)
    source = replace(
        source, tiff=None, extras=(), colour=None, map=placed.map
    )  # a step is not the file again
    write_photo(folder / "mask.png", result.mask, overwrite=overwrite)
    assert stages.relit is not None
    write_photo(
        folder / "relit.tif", render(stages.photo, stages.relit), source, overwrite=overwrite
    )
    for name in ("fusion", "sparse_scale", "dense_scale", "matte"):
        write_photo(folder / f"{name}.tif", stages.full_size(name), placed, overwrite=overwrite)
    if (lines := stages.sampling_lines()) is None:  # there was no shadow
        for name in ("sampling_lines.csv", "strip.tif", "aligned_strip.tif") if overwrite else ():
            (folder / name).unlink(missing_ok=True)
        return
    for name in ("strip", "aligned_strip"):
        if (strip := stages.strip_picture(name)) is not None:
            write_photo(folder / f"{name}.tif", strip, Metadata(alpha=False), overwrite=overwrite)
    rows = [
        ",".join([*(f"{value:.2f}" for value in line.ravel()), Verdict(verdict).name.lower()])
        for line, verdict in zip(*lines[:2], strict=True)
    ]
    text = "\n".join([LINE_COLUMNS, *rows, ""])
    write_bytes(folder / "sampling_lines.csv", text.encode(), overwrite=overwrite)
