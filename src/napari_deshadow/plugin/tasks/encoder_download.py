"""Load the network, and download its encoder, in a thread that no run's cancelling stops."""

import atexit
import threading
from collections.abc import Callable

from ...core.errors import describe
from ...core.refined.detection.network.inference import Network
from ...core.types import Progress
from ...io.models import network
from ...io.notes import collecting_notes
from .jobs import Activity, Cancelled, make_progress_callback

POLL_INTERVAL = 0.1  # seconds between a waiting run's chances to be cancelled
EXIT_TIMEOUT = 2  # seconds; enough for ONNX Runtime, which must not be cut off, to have started


class EncoderDownload:
    """One for the process, as the network is. Any thread may use it."""

    def __init__(self) -> None:
        self.listeners: list[Callable[[], object]] = []
        """Called from the fetching thread when `activity` changes, and at the end."""
        self.activity: Activity | None = None
        self._notes: list[str] = []
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, retry: bool = False) -> threading.Thread | None:
        """Begin, unless the network is there or has failed. Gives the thread that is at it."""
        with self._lock:
            store = network.STORE
            if self._thread is None or not self._thread.is_alive():
                store.failure = None if retry else store.failure
                if store.network is not None or store.failure is not None:
                    return None
                self._stop = threading.Event()
                self._thread = threading.Thread(
                    target=self._work, args=(self._stop,), name="deshadow-encoder", daemon=True
                )
                self._thread.start()
            return self._thread

    def _set_activity(self, activity: Activity | None) -> None:
        self.activity = activity
        for listener in list(self.listeners):
            listener()

    def _work(self, stop: threading.Event) -> None:
        progress = make_progress_callback(
            lambda call: call(), lambda *activity: self._set_activity(activity), stop
        )
        with collecting_notes() as notes:
            try:
                network.supply_lighting()  # starting it holds the GIL, and would stall a brush
                network.STORE.supply(progress)
            except Cancelled:
                notes.append("Cancelled the encoder's download. It starts again when it is needed.")
            except Exception as error:  # or waiting runs would start it again for ever
                network.STORE.failure = f"{describe(error)} The colour detector runs instead."
                notes.append(network.STORE.failure)
        with self._lock:
            self._notes += notes
        self._set_activity(None)

    @property
    def failure(self) -> str | None:
        """Why the network cannot be had, if the last try failed."""
        return network.STORE.failure

    def take_notes(self) -> list[str]:
        """What there is to say. Whoever takes it says it, so it is said once."""
        with self._lock:
            notes, self._notes = self._notes, []
        return notes

    def cancel(self) -> None:
        """Stop the download."""
        self._stop.set()

    def supply(self, progress: Progress) -> Network | None:
        """For a `Pipeline`: wait for the network, or for its failure."""
        while thread := self.start():
            thread.join(POLL_INTERVAL)
            if thread.is_alive():
                progress(*(self.activity or ("Loading the network", 0.0)))
        return network.STORE.network

    def stop_for_exit(self) -> None:
        """A download is not worth waiting for."""
        self.cancel()
        if self._thread is not None:
            self._thread.join(EXIT_TIMEOUT)


ENCODER_DOWNLOAD = EncoderDownload()
atexit.register(ENCODER_DOWNLOAD.stop_for_exit)
