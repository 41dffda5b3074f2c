"""Fetch the paper's data set from its authors' repositories."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from urllib.parse import urlsplit

import pooch

from ..core.errors import DeshadowError
from ..core.types import Progress, no_progress
from .atomic import PathLike, make_folder

REGISTRY = Path(__file__).with_name("paper_dataset_registry.txt")
TIMEOUT = 30  # seconds
CREDIT = (
    "Photos and strokes: Han Gong and Darren Cosker (JOSA A, 2016). The photos named p*, and "
    "their truth: Ruiqi Guo, Qieyun Dai and Derek Hoiem (2012). They belong to their authors."
)


def cache_folder() -> Path:
    """Where downloaded samples are kept."""
    return Path(pooch.os_cache("napari-deshadow"))


class _Meter:
    """What pooch takes for a progress bar. It reports the share of one file that has come."""

    def __init__(self, report: Callable[[float], object]) -> None:
        self._report, self._count = report, 0
        self.total = 0

    def update(self, count: int) -> None:
        self._count += count
        self._report(min(self._count / self.total, 1.0) if self.total else 0.0)

    def reset(self) -> None:
        self._count = 0

    def close(self) -> None:
        """Nothing is on screen."""


def _fetch(store: pooch.Pooch, name: str, report: Callable[[float], object]) -> None:
    import requests

    try:
        store.fetch(name, downloader=pooch.HTTPDownloader(_Meter(report), timeout=TIMEOUT))
    except DeshadowError:  # the caller has cancelled
        raise
    except requests.HTTPError as error:
        raise DeshadowError(f"The server refused {name}: {error}.") from error
    except requests.RequestException as error:
        host = urlsplit(store.get_url(name)).netloc
        raise DeshadowError(
            f"Cannot download {name} from {host}. Check the network connection, then try again; "
            "finished files are kept."
        ) from error
    except ValueError as error:
        raise DeshadowError(
            f"The download of {name} failed its checksum, and was dropped."
        ) from error
    except OSError as error:
        raise DeshadowError(f"Cannot write {store.abspath / name}: {error.strerror}.") from error


def download_dataset(
    folder: PathLike,
    *,
    cases: Iterable[str] | None = None,
    registry: PathLike | None = None,
    progress: Progress = no_progress,
) -> Path:
    """Download the paper's 214 photos, their strokes and 28 truths, in the standard layout.

    Files that are already there with the right checksum are kept, so a second call resumes.

    Parameters
    ----------
    cases : names, optional
        Only these cases.
    registry : path, optional
        A pooch registry (name, SHA-256, address) to use instead, such as a mirror's.
    """
    store = pooch.Pooch(Path(folder), base_url="")
    try:
        store.load_registry(registry or REGISTRY)
    except OSError as error:
        raise DeshadowError(f"Cannot read the registry {registry}: {error}") from error
    names = list(store.registry)
    if outside := [name for name in names if Path(name).is_absolute() or ".." in Path(name).parts]:
        raise DeshadowError(f"The registry's entry {outside[0]} lies outside the folder.")
    if cases is not None:
        wanted = set(cases)
        names = [name for name in names if Path(name).stem in wanted]
        if unknown := wanted - {Path(name).stem for name in names}:
            raise DeshadowError(f"The data set has no case {min(unknown)!r}.")
    make_folder(folder)
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        for done, name in enumerate(names):

            def report(share: float, name: str = name, done: int = done) -> None:
                progress(name, (done + share) / len(names))

            report(0.0)
            _fetch(store, name, report)
    finally:
        logger.setLevel(level)
    progress("Done", 1.0)
    return Path(folder)
