"""The status line, and the sentences that several parts put in it."""

from psygnal import Signal

NO_PHOTO = "Open a photo or a folder, or try a sample."
DRAW = "Press Find shadows, or draw: Lit in the light, and Shadow in the shadow."
ZOOM_IN = "This is a survey. Zoom in on a shadow, and draw there: the strokes serve all of it."
READY = "Press Remove shadow to use these marks."
OR_FIND = "Or press Find shadows."
WORKING = "Removing the shadow..."
HOW_TO_CORRECT = "Paint Lit on anything that should stay dark, and Shadow on a shadow that is left."
DONE = f"Done. {HOW_TO_CORRECT}"
PROPAGATED = (
    "This frame is relit as the nearest marked one teaches. Draw both strokes to correct it."
)
STALE = "The relit frames are out of date, and hidden. Press Run all frames again."
RECOVERED = "Your earlier marks are back; Start afresh drops them."


class StatusLine:
    """Reports of what has happened, and under them one message.

    The message is the guidance, which follows from the photo's state, unless something else has
    been told since. When the user acts again, the reports go and the guidance comes back.
    """

    told = Signal(str)

    def __init__(self) -> None:
        self.message = self.guidance = NO_PHOTO
        self._reports: list[str] = []

    def __str__(self) -> str:
        return "\n".join([*self._reports, self.message]).strip()

    def _show(self, reports: list[str], message: str) -> None:
        if (reports, message) != (self._reports, self.message):
            self._reports = reports
            self.message = message
            self.told.emit(str(self))

    def tell(self, message: str) -> None:
        """Replace the message, until the user acts again or the guidance changes."""
        self._show(self._reports, message)

    def set_guidance(self, guidance: str) -> None:
        """Say what state the photo is in, and what to do next."""
        self.guidance = guidance
        self.tell(guidance)

    def update_guidance(self, guidance: str) -> None:
        """Bring the guidance up to date. A report that stands alone goes on standing alone."""
        if guidance != self.guidance:
            self.guidance = guidance
            self.tell(self.message and guidance)

    def report(self, text: str, keep_message: bool = False) -> None:
        """Add a report, which no run's message will replace."""
        reports = [*(other for other in self._reports if other != text), text]
        self._show(reports, self.message if keep_message else "")

    def withdraw(self, text: str) -> None:
        """Take back a report that is no longer true."""
        if text in self._reports:
            self._show([it for it in self._reports if it != text], self.message or self.guidance)

    def clear_reports(self) -> None:
        """Leave the message alone on the line."""
        self._show([], self.message or self.guidance)
