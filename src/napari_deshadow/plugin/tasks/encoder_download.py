"""Load the network in the background, and download its encoder if necessary.

This has a thread of its own, because every stroke cancels a run, and must not cancel the download.
"""

import atexit
import threading
from collections.abc import Callable

from ...core.errors import describe_error
from ...core.refined.detection.network.inference import Network
from ...core.types import Progress
from ...io.models import network
from ...io.warning_capture import collect_warnings
from .jobs import Activity, Cancelled, make_progress_callback

# Seconds between the progress reports of a waiting run. It can be cancelled at each of them.
POLL_INTERVAL = 0.1
# Seconds to wait for the thread at exit. ONNX Runtime must not be cut off while it starts.
EXIT_TIMEOUT = 2


class EncoderDownload:
    """Loads the network once for the whole process. Any thread may call its methods."""

    def __init__(self) -> None:
        self.listeners: list[Callable[[], object]] = []
        """Called in the download's thread when `activity` changes, and when the loading ends."""
        self.activity: Activity | None = None
        """What to show in a progress bar, or None."""
        self._notes: list[str] = []
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, retry: bool = False) -> threading.Thread | None:
        """Start to load the network, unless it is loaded, is being loaded, or has failed.

        Parameters
        ----------
        retry : bool
            Whether to try again after a failure.

        Returns
        -------
        threading.Thread or None
            The thread that is loading the network, or None if there is nothing to wait for.
        """
        with self._lock:
            if self._thread is not None and self._thread.is_alive():
                return self._thread
            store = network.STORE
            if retry:
                store.failure = None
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
        def call_now(function: Callable[[], object]) -> None:
            # Each listener passes the call on to the GUI thread itself.
            function()

        def show(label: str, fraction: float) -> None:
            self._set_activity((label, fraction))

        progress = make_progress_callback(call_now, show, stop)
        with collect_warnings() as notes:
            try:
                # Starting the lighting network holds the GIL. Later, that would stall a brush.
                network.supply_lighting()
                network.STORE.supply(progress)
            except Cancelled:
                notes.append("Cancelled the encoder's download. It starts again when it is needed.")
            except Exception as error:
                # Record every kind of failure, or a waiting run would restart the thread for ever.
                network.STORE.failure = f"{describe_error(error)} The colour detector runs instead."
                notes.append(network.STORE.failure)
        with self._lock:
            self._notes += notes
        self._set_activity(None)

    @property
    def failure(self) -> str | None:
        """Why the last attempt to load the network failed, or None if it did not."""
        return network.STORE.failure

    def take_notes(self) -> list[str]:
        """Return the messages for the user and forget them, so that each is shown only once."""
        with self._lock:
            notes = self._notes
            self._notes = []
        return notes

    def cancel(self) -> None:
        """Stop the download."""
        self._stop.set()

    def supply(self, progress: Progress) -> Network | None:
        """Wait for the network and return it, or None if it cannot be loaded.

        A `Pipeline` calls this in a worker. If ``progress`` raises, only the waiting stops.
        """
        while thread := self.start():
            thread.join(POLL_INTERVAL)
            if thread.is_alive():
                label, fraction = self.activity or ("Loading the network", 0.0)
                progress(label, fraction)
        return network.STORE.network

    def stop_for_exit(self) -> None:
        """Cancel the download, and give its thread a moment to end."""
        self.cancel()
        if self._thread is not None:
            self._thread.join(EXIT_TIMEOUT)


ENCODER_DOWNLOAD = EncoderDownload()
atexit.register(ENCODER_DOWNLOAD.stop_for_exit)
