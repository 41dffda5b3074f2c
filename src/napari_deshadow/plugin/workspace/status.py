"""The status line, and the sentences that several parts put in it."""

from psygnal import Signal

NO_PHOTO = "Open a photo or a folder, or try one from File > Open Sample."
DRAW = "Press Find shadows, or draw: Lit in the light, and Shadow in the shadow."
ZOOM_IN = "This is a survey. Zoom in on a shadow, and draw there: the strokes serve all of it."
READY = "Press Remove shadow, or draw more strokes."
DONE = "Done. Add a stroke wherever the result is wrong."
STALE = "The relit frames are out of date, and hidden. Press Run all frames again."
RECOVERED = "Your earlier strokes are back; Start afresh drops them."


class StatusLine:
    """Reports stay until the user acts again. The message after them is always the newest."""

    told = Signal(str)

    def __init__(self) -> None:
        self.message = NO_PHOTO
        self._reports: list[str] = []

    def __str__(self) -> str:
        return "\n".join([*self._reports, self.message]).strip()

    def tell(self, message: str) -> None:
        """Replace the message."""
        self.message = message
        self.told.emit(str(self))

    def report(self, text: str, keep_message: bool = False) -> None:
        """Add a report, which no run's message will replace."""
        self._reports = [*(other for other in self._reports if other != text), text]
        self.tell(self.message if keep_message else "")

    def forget_reports(self) -> None:
        """The next thing told stands alone."""
        self._reports = []
