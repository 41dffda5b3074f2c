"""Run the encoders on a photo before its first stroke, and on a folder's next photo."""

import hashlib
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np

from ...core.errors import DeshadowError
from ...core.model.photo import Photo
from ...core.numerics.compiling import serial_opencv
from ...core.refined.blank_border import without_surround
from ...core.refined.detection.network.features import ImageFeatures, extract_features
from ...core.refined.detection.network.inference import Network
from ...core.refined.text_removal import lift_print
from ...io.images.cache import Memo
from ...io.models import network
from .jobs import EXITING

CACHE_BYTES = 80 << 20  # enough for three photos
MAX_WAITING = 2  # the photo on show, and the next


class ReadAhead:
    """Keeps the latest photos' features by their content, so a changed photo is never mistaken."""

    def __init__(self) -> None:
        self._cache = Memo(CACHE_BYTES)
        self._waiting: deque[Callable[[], Photo]] = deque(maxlen=MAX_WAITING)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="deshadow-read-ahead")

    def read(self, ground: Photo, detector: Network | None) -> ImageFeatures | None:
        """Stand in for `extract_features`. If the photo is being read ahead, wait for that."""
        if detector is None:
            return None
        digest = hashlib.sha256(np.ascontiguousarray(ground.colour).data).digest()
        key = detector, ground.colour.shape, digest
        return self._cache.get(key, partial(extract_features, ground, detector))

    def start(self, prepare: Callable[[], Photo]) -> None:
        """Read a photo in the background, unless the network is not loaded or newer ones wait."""
        self._waiting.append(prepare)
        self._thread.submit(self._work)

    @serial_opencv
    def _work(self) -> None:
        # A photo that cannot be used is reported by its first run.
        with suppress(IndexError, DeshadowError):
            prepare = self._waiting.popleft()
            if (detector := network.STORE.network) and not EXITING.is_set():
                reading = self.read(lift_print(without_surround(prepare())), detector)
                assert reading is not None
                reading.unaided  # noqa: B018 - the property keeps its value


READ_AHEAD = ReadAhead()
