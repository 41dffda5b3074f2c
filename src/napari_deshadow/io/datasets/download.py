"""Fetch the paper's data set from its authors' repositories."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import platformdirs

from ...core.errors import DeshadowError
from ...core.types import Progress, no_progress
from ..atomic import PathLike, make_folder

REGISTRY = Path(__file__).with_name("paper_dataset_registry.txt")
RESUME_ADVICE = "Finished files are kept: run the same download again to resume."
SCORED_ONLY_ADVICE = "Pass --scored-only (scored_only=True) for just the cases that have truth."
CREDIT = (
    "Photos and strokes: Han Gong and Darren Cosker (JOSA A, 2016). The photos named p*, and "
    "their truth: Ruiqi Guo, Qieyun Dai and Derek Hoiem (2012). They belong to their authors."
)


def cache_folder() -> Path:
    """Where downloaded samples are kept."""
    return platformdirs.user_cache_path("napari-deshadow")


def _read_registry(path: PathLike, folder: PathLike) -> Any:
    import pooch  # every run asks for the cache, and few for this

    store = pooch.Pooch(Path(folder).resolve(), base_url="")
    try:
        store.load_registry(path)
    except (OSError, ValueError) as error:
        raise DeshadowError(f"Cannot read the registry {path}: {error}") from error
    for name in store.registry:
        if Path(name).anchor or ".." in Path(name).parts:
            raise DeshadowError(f"The registry's entry {name} lies outside the folder.")
    return store


def _select_files(names: list[str], cases: Iterable[str] | None, scored_only: bool) -> list[str]:
    """The files to fetch. Cases with truth come first, so that half a download can be scored."""
    by_case: dict[str, list[str]] = {}
    for name in names:
        by_case.setdefault(Path(name).stem, []).append(name)
    wanted = set(by_case if cases is None else cases)
    if unknown := wanted - set(by_case):
        raise DeshadowError(f"The data set has no case {min(unknown)!r}.")
    scored = {Path(name).stem for name in names if Path(name).parent.name == "truth"}
    if scored_only and not (wanted := wanted & scored):
        raise DeshadowError("None of these cases has truth, so none can be scored.")
    order = sorted((case for case in by_case if case in wanted), key=lambda c: c not in scored)
    return [name for case in order for name in by_case[case]]


def download_dataset(
    folder: PathLike,
    *,
    cases: Iterable[str] | None = None,
    scored_only: bool = False,
    registry: PathLike | None = None,
    progress: Progress = no_progress,
) -> Path:
    """Download the paper's 214 photos, their strokes and 28 truths, in the standard layout.

    The cases that have truth come first. A busy server is waited for, with a `DeshadowWarning`.
    Files that are already there with the right checksum are kept, so a second call resumes.

    Parameters
    ----------
    cases : names, optional
        Only these cases.
    scored_only : bool
        Only the cases that have truth, which are all that `evaluate` scores: 84 files of 456.
    registry : path, optional
        A pooch registry (name, SHA-256, address) to use instead, such as a mirror's.
    """
    from .fetching import Fetcher, FetchError

    store = _read_registry(registry or REGISTRY, folder)
    names = _select_files(list(store.registry), cases, scored_only)
    folder = make_folder(folder)
    with Fetcher() as fetcher:
        for done, name in enumerate(names):

            def report(step: str, share: float, done: int = done) -> None:
                progress(step, (done + share) / len(names))

            report(name, 0.0)
            try:
                fetcher.fetch(store, name, report)
            except FetchError as error:
                advice = (
                    RESUME_ADVICE
                    if scored_only or cases is not None
                    else f"{RESUME_ADVICE} {SCORED_ONLY_ADVICE}"
                )
                raise DeshadowError(
                    f"{error} Stopped after {done} of {len(names)} files. {advice}"
                ) from error
    progress("Done", 1.0)
    return folder
