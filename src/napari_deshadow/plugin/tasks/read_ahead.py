"""Extract the network's features from a photo before a run needs them.

The features do not depend on the strokes. So they can be computed while the user is still drawing,
and for a folder's next photo too.
"""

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
from ...core.refined.blank_border import exclude_blank_border
from ...core.refined.detection.network.features import ImageFeatures, extract_features
from ...core.refined.detection.network.inference import Network
from ...core.refined.text_removal import lift_print
from ...io.images.cache import ResultCache
from ...io.models import network
from .jobs import EXITING

# 80 MiB hold the features of three photos.
CACHE_BYTES = 80 << 20
# The number of photos that may wait: the one in view, and the next. Older ones are dropped.
MAX_WAITING = 2


class ReadAhead:
    """A cache of the latest photos' features, and a thread that fills it.

    The cache's key is a hash of the pixels, so a photo that has changed never gets old features.
    """

    def __init__(self) -> None:
        self._cache = ResultCache(CACHE_BYTES)
        self._waiting: deque[Callable[[], Photo]] = deque(maxlen=MAX_WAITING)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="deshadow-read-ahead")

    def features_of(self, photo: Photo, detector: Network | None) -> ImageFeatures | None:
        """Return the same as `extract_features`, but from the cache if possible.

        If another thread is extracting this photo's features, wait for it.

        Parameters
        ----------
        photo : Photo
            The photo after text removal, as the detector sees it.
        detector : Network or None
            The network. Without one, the result is None.
        """
        if detector is None:
            return None
        digest = hashlib.sha256(np.ascontiguousarray(photo.colour).data).digest()
        key = detector, photo.colour.shape, digest
        return self._cache.get(key, partial(extract_features, photo, detector))

    def start(self, prepare: Callable[[], Photo]) -> None:
        """Extract the features of the photo that ``prepare`` returns, in the background.

        Nothing is done if the network is not loaded, or if newer photos displace this one.
        """
        self._waiting.append(prepare)
        self._thread.submit(self._work)

    @serial_opencv
    def _work(self) -> None:
        # An IndexError means that a photo was displaced, so that none is left for this call.
        # A photo that cannot be used is reported by its first run.
        with suppress(IndexError, DeshadowError):
            prepare = self._waiting.popleft()
            detector = network.STORE.network
            if detector and not EXITING.is_set():
                # These must be the pipeline's own first stages, or the cache's key would differ.
                photo = lift_print(exclude_blank_border(prepare()))
                features = self.features_of(photo, detector)
                assert features is not None
                # Reading this cached property computes the prediction without strokes.
                features.without_strokes  # noqa: B018


READ_AHEAD = ReadAhead()
