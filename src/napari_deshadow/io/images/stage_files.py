"""Save the output of each stage of a run as a file, for the ``--intermediates`` option."""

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
"""Every file that the folder may get. The last two are the change rasters."""
LINE_COLUMNS = "shadow_row,shadow_column,lit_row,lit_column,verdict"
"""The header of sampling_lines.csv: a line's two ends, and whether it was used."""


def check_stage_folder(folder: PathLike, overwrite: bool) -> None:
    """Raise `DeshadowError` if any of the `FILES` cannot be written in a folder."""
    check_folder(folder)
    if Path(folder).exists():
        for name in FILES:
            check_target(Path(folder, name), overwrite)


def with_stage_changes(changes: ChangeFiles, folder: Path | None) -> ChangeFiles:
    """Add the folder's mask.tif and gain.tif to the change rasters. A survey has only these two."""
    in_folder = {folder / f"{kind}.tif": kind for kind in (MASK, GAIN)} if folder else {}
    return ChangeFiles(changes.kinds | in_folder)


def write_stage_files(folder: PathLike, result: Result, source: Metadata, overwrite: bool) -> None:
    """Write the output of each stage: all the `FILES` but the change rasters.

    Parameters
    ----------
    folder : str or path-like
        It is created if need be.
    result : Result
        The run. If it found no shadow, there are no sampling lines and no strips.
    source : Metadata
        The photo's metadata. The TIFFs of the photo's size get its georeferencing.
    overwrite : bool
        Whether to replace existing files.
    """
    # This import is late, so that other runs do not wait for tifffile to load.
    from .maps.geotags import georeferencing_of

    folder = make_folder(folder)
    stages = result.stages
    georeferencing = georeferencing_of(source)
    # relit.tif has the photo's profile and tags, but is not a copy of its file with all its pages.
    relit_metadata = replace(source, tiff=None, extras=(), colour=None, map=georeferencing.map)
    write_photo(folder / "mask.png", result.mask, overwrite=overwrite)
    assert stages.relit is not None
    write_photo(
        folder / "relit.tif",
        render(stages.photo, stages.relit),
        relit_metadata,
        overwrite=overwrite,
    )
    for name in ("fusion", "sparse_scale", "dense_scale", "matte"):
        path = folder / f"{name}.tif"
        write_photo(path, stages.full_size(name), georeferencing, overwrite=overwrite)

    lines = stages.sampling_lines()
    if lines is None:
        # There was no shadow. Remove the files of an earlier run, which would pass for this one's.
        if overwrite:
            for name in ("sampling_lines.csv", "strip.tif", "aligned_strip.tif"):
                (folder / name).unlink(missing_ok=True)
        return
    for name in ("strip", "aligned_strip"):
        strip = stages.strip_picture(name)
        if strip is not None:
            write_photo(folder / f"{name}.tif", strip, Metadata(alpha=False), overwrite=overwrite)
    line_ends, verdicts = lines[:2]
    rows = [LINE_COLUMNS]
    for ends, verdict in zip(line_ends, verdicts, strict=True):
        coordinates = [f"{value:.2f}" for value in ends.ravel()]
        rows.append(",".join([*coordinates, Verdict(verdict).name.lower()]))
    text = "\n".join(rows) + "\n"
    write_bytes(folder / "sampling_lines.csv", text.encode(), overwrite=overwrite)
