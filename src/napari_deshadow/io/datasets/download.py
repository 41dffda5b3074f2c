"""Download the data set of Gong and Cosker (2016) from its authors' repositories."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import platformdirs

from ...core.errors import DeshadowError
from ...core.types import Progress, no_progress
from ..atomic import PathLike, make_folder

# A pooch registry: each line has a file's name, its SHA-256 and its address.
REGISTRY = Path(__file__).with_name("paper_dataset_registry.txt")
RESUME_ADVICE = "Finished files are kept: run the same download again to resume."
SCORED_ONLY_ADVICE = "Pass --scored-only (scored_only=True) for just the cases that have truth."
CREDIT = (
    "Photos and strokes: Han Gong and Darren Cosker (JOSA A, 2016). The photos named p*, and "
    "their truth: Ruiqi Guo, Qieyun Dai and Derek Hoiem (2012). They belong to their authors."
)


def cache_folder() -> Path:
    """Return the package's folder in the user's cache, for downloaded samples and autosaves."""
    return platformdirs.user_cache_path("napari-deshadow")


def _read_registry(path: PathLike, folder: PathLike) -> Any:
    """Return a ``pooch.Pooch`` that downloads the files of a registry into a folder."""
    import pooch  # late, because every run imports this module and few download anything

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
    """List the files to download. Cases with truth come first, so that a part can be scored."""
    files_by_case: dict[str, list[str]] = {}
    for name in names:
        files_by_case.setdefault(Path(name).stem, []).append(name)
    wanted = set(files_by_case if cases is None else cases)
    unknown = wanted - set(files_by_case)
    if unknown:
        raise DeshadowError(f"The data set has no case {min(unknown)!r}.")
    with_truth = {Path(name).stem for name in names if Path(name).parent.name == "truth"}
    if scored_only:
        wanted &= with_truth
        if not wanted:
            raise DeshadowError("None of these cases has truth, so none can be scored.")
    ordered = [case for case in files_by_case if case in wanted]
    ordered.sort(key=lambda case: case not in with_truth)
    return [name for case in ordered for name in files_by_case[case]]


def download_dataset(
    folder: PathLike,
    *,
    cases: Iterable[str] | None = None,
    scored_only: bool = False,
    registry: PathLike | None = None,
    progress: Progress = no_progress,
) -> Path:
    """Download the data set of Gong and Cosker's paper into a folder.

    The set has 214 photos with their strokes, and the 28 truths that are public: 456 files in all.
    They come from the authors' repositories on GitHub, and each is checked against its checksum.
    The 28 cases that can be scored come first. Files that are already there with the right checksum
    are kept, so a second call resumes an interrupted download.

    The host limits anonymous use. When it is busy, or the connection breaks, the download waits for
    as long as ``Retry-After`` asks, and for at least 2, 4 ... 128 seconds. It stops if one file
    fails eight times, or if the host asks for a wait of over ten minutes.

    The photos and strokes are Han Gong and Darren Cosker's. The photos named ``p*`` and their
    truths are Ruiqi Guo, Qieyun Dai and Derek Hoiem's. None of them ships with this package.

    Parameters
    ----------
    folder : str or path-like
        Where to put the subfolders ``image``, ``strokes`` and ``truth``. It is created if need be.
    cases : iterable of str, optional
        The names of the cases to download, such as ``"p11_1"``. The default is all of them.
    scored_only : bool, optional
        Download only the cases that have truth, which are all that `evaluate` scores. That is 84
        files.
    registry : str or path-like, optional
        A pooch registry to use in place of the bundled one, such as a mirror's. Each line has a
        file's name, its SHA-256 and its address.
    progress : callable, optional
        Called as ``progress(label, fraction)``, also during a wait. Raise from it to cancel.

    Returns
    -------
    Path
        The folder, which `read_dataset` and `evaluate` accept.

    Raises
    ------
    DeshadowError
        If a case is unknown, or a file cannot be downloaded, fails its checksum or cannot be
        written. The finished files are kept, and no partial file is left.

    Warns
    -----
    DeshadowWarning
        Before each wait.

    References
    ----------
    H. Gong and D. Cosker, "Interactive removal and ground truth for difficult shadow scenes",
    Journal of the Optical Society of America A 33(9), 2016.
    """
    from .fetching import Fetcher, FetchError

    store = _read_registry(registry or REGISTRY, folder)
    names = _select_files(list(store.registry), cases, scored_only)
    folder = make_folder(folder)
    with Fetcher() as fetcher:
        for done, name in enumerate(names):

            def report(label: str, share: float, done: int = done) -> None:
                progress(label, (done + share) / len(names))

            report(name, 0.0)
            try:
                fetcher.fetch(store, name, report)
            except FetchError as error:
                advice = RESUME_ADVICE
                if not scored_only and cases is None:
                    advice += f" {SCORED_ONLY_ADVICE}"
                raise DeshadowError(
                    f"{error} Stopped after {done} of {len(names)} files. {advice}"
                ) from error
    progress("Done", 1.0)
    return folder
