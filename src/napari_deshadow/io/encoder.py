"""Find, or download, the pretrained encoder's file."""

import hashlib
import os
import warnings
from pathlib import Path

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.types import Progress, no_progress
from .atomic import PathLike, make_folder, write_bytes
from .download import cache_folder

NAME, FILE = "timm/resnet18.a1_in1k", "model.safetensors"
SHA256 = "80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612"
SIZE = 46_807_446  # bytes
HUB = "https://huggingface.co"
FOLDER_VARIABLE = "DESHADOW_ENCODER"
TIMEOUTS = (4, 20)  # seconds to connect, and of silence after that
CHUNK = 1 << 18  # bytes


def _is_whole(data: bytes) -> bool:
    return hashlib.sha256(data).hexdigest() == SHA256


def _read(folder: Path) -> bytes:
    try:
        data = (folder / FILE).read_bytes()
    except OSError as error:
        raise DeshadowError(f"Cannot read {folder / FILE}: {error.strerror}.") from error
    if not _is_whole(data):
        raise DeshadowError(f"{folder / FILE} is damaged, or is not the file of {NAME}.")
    return data


def _ask(hub: str, progress: Progress) -> bytes:
    """One try. Only a limit on requests is waited for: after other faults, colour stands in."""
    import requests

    from .fetching import TOO_MANY_REQUESTS, Setback, asked_wait

    data = bytearray()
    try:
        with requests.get(
            f"{hub}/{NAME}/resolve/main/{FILE}", stream=True, timeout=TIMEOUTS
        ) as got:
            if got.status_code == TOO_MANY_REQUESTS:
                raise Setback(f"{hub} is limiting requests (429)", asked_wait(got))
            got.raise_for_status()
            for chunk in got.iter_content(CHUNK):
                progress("Downloading the encoder", len(data) / SIZE)
                data += chunk
                if len(data) > SIZE:
                    break
    except requests.HTTPError as error:
        raise DeshadowError(f"{hub} refused {NAME}: {error}.") from error
    except requests.RequestException as error:
        raise DeshadowError(f"Cannot download {NAME} from {hub}: check the connection.") from error
    return bytes(data)


def _download(progress: Progress) -> bytes:
    from .fetching import patiently

    if os.getenv("HF_HUB_OFFLINE", "").lower() in ("1", "true", "yes", "on"):
        raise DeshadowError(f"Cannot download {NAME}: HF_HUB_OFFLINE is set.")
    hub = (os.getenv("HF_ENDPOINT") or HUB).rstrip("/")
    if not _is_whole(data := patiently(lambda: _ask(hub, progress), NAME, progress)):
        raise DeshadowError(f"The download of {NAME} failed its checksum, and was dropped.")
    return data


def encoder_folder(named: PathLike | None = None) -> Path:
    """Where the file is looked for: in a folder that the user names, or else in the cache."""
    if named := named or os.getenv(FOLDER_VARIABLE):
        return Path(named).expanduser()
    return cache_folder() / NAME.replace("/", "--")


def read_encoder(folder: PathLike | None = None, *, progress: Progress = no_progress) -> bytes:
    """The encoder's checked file: from a folder if one is named, or else cached or downloaded.

    The variable ``DESHADOW_ENCODER`` names a folder too. A damaged cache is downloaded again.
    """
    place = encoder_folder(folder)
    try:
        return _read(place)
    except DeshadowError as unread:
        if folder or os.getenv(FOLDER_VARIABLE):
            raise
        damage = "" if isinstance(unread.__cause__, OSError) else f"{unread} "
    try:
        data = _download(progress)
    except DeshadowError as error:
        raise DeshadowError(f"{damage}{error}") from error
    try:
        write_bytes(make_folder(place) / FILE, data, overwrite=True)
    except DeshadowError as error:
        warnings.warn(f"{error} The encoder will download again.", DeshadowWarning, stacklevel=2)
    return data
