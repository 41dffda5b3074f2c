"""Save a result's intermediates as files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.result import Result
from ..core.stages import Verdict
from .atomic import PathLike, check_target, make_folder, write_bytes
from .metadata import Metadata
from .sidecars import WORLD
from .writing import write_photo

FILES = (
    "mask.png", "fusion.tif", "sampling_lines.csv", "strip.tif", "aligned_strip.tif",
    "sparse_scale.tif", "dense_scale.tif", "matte.tif", "relit.tif",
)  # fmt: skip
LINE_COLUMNS = "shadow_row,shadow_column,lit_row,lit_column,verdict"


def check_steps_folder(folder: PathLike, overwrite: bool) -> None:
    """Refuse a folder in which a step would replace a file."""
    if Path(folder).exists():
        for name in FILES:
            check_target(Path(folder, name), overwrite)


def write_steps(folder: PathLike, result: Result, source: Metadata, overwrite: bool) -> None:
    """Write every intermediate. Those of the photo's size keep its place on a map."""
    folder, stages = make_folder(folder), result.stages
    sidecars = tuple(it for it in source.sidecars if it[0] in (WORLD, ".wld", ".prj"))
    geo = tuple(tag for tag in source.geo_tags if tag[0] < 42000)
    placed = Metadata(geo_tags=geo, alpha=False, sidecars=sidecars)
    source = replace(source, tiff=None, extras=(), colour=None)  # a step is not the file again
    write_photo(folder / "mask.png", result.mask, overwrite=overwrite)
    write_photo(folder / "relit.tif", stages.full_size("relit"), source, overwrite=overwrite)
    for name in ("fusion", "sparse_scale", "dense_scale", "matte"):
        write_photo(folder / f"{name}.tif", stages.full_size(name), placed, overwrite=overwrite)
    if not (stages.lines and stages.strip and stages.aligned_strip):  # there was no shadow
        for name in ("sampling_lines.csv", "strip.tif", "aligned_strip.tif") if overwrite else ():
            (folder / name).unlink(missing_ok=True)
        return
    for name, strip in (("strip", stages.strip), ("aligned_strip", stages.aligned_strip)):
        write_photo(
            folder / f"{name}.tif", strip.picture(), Metadata(alpha=False), overwrite=overwrite
        )
    ends = stages.photo.to_full_size(np.dstack(stages.lines.positions(np.array([0, 1]))))
    rows = [
        ",".join([*(f"{value:.2f}" for value in line.ravel()), Verdict(verdict).name.lower()])
        for line, verdict in zip(ends, stages.lines.verdict, strict=True)
    ]
    text = "\n".join([LINE_COLUMNS, *rows, ""])
    write_bytes(folder / "sampling_lines.csv", text.encode(), overwrite=overwrite)
