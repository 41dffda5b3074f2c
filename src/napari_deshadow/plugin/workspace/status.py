"""The status line, and the sentences that more than one module puts into it."""

from psygnal import Signal

NO_PHOTO = "Open a photo or a folder, or try a sample."
DRAW = "Press Find shadows, or draw: Lit in the light, and Shadow in the shadow."
ZOOM_IN = "This is a survey. Zoom in on a shadow, and draw there: the strokes serve all of it."
READY = "Press Remove shadow to use these marks."
OR_FIND = "Or press Find shadows."
WORKING = "Removing the shadow..."
HOW_TO_CORRECT = "Paint Lit on anything that should stay dark, and Shadow on a shadow that is left."
DONE = f"Done. {HOW_TO_CORRECT}"
PROPAGATED = "This frame follows the nearest marked one. Draw both strokes to correct it."
STALE = "The relit frames are out of date, and hidden. Press Run all frames again."
RECOVERED = "Your earlier marks are back; Start afresh drops them."


class StatusLine:
    """The text of the status line: any number of reports, and one message under them.

    A *report* says what has happened, such as that a file was saved. The *guidance* says what state
    the photo is in, and what to do next. The *message* is the guidance, unless something else has
    been shown in its place. When the user acts again, the session clears the reports and brings
    the guidance back.
    """

    text_changed = Signal(str)
    """Emitted with the whole new text."""

    def __init__(self) -> None:
        self.guidance = NO_PHOTO
        self.message = NO_PHOTO
        self._reports: list[str] = []

    def __str__(self) -> str:
        return "\n".join([*self._reports, self.message]).strip()

    def _set_text(self, reports: list[str], message: str) -> None:
        if (reports, message) != (self._reports, self.message):
            self._reports = reports
            self.message = message
            self.text_changed.emit(str(self))

    def _reports_except(self, text: str) -> list[str]:
        return [report for report in self._reports if report != text]

    def show_message(self, message: str) -> None:
        """Replace the message, until the user acts again or the guidance changes."""
        self._set_text(self._reports, message)

    def set_guidance(self, guidance: str) -> None:
        """Set the guidance, and show it as the message."""
        self.guidance = guidance
        self.show_message(guidance)

    def update_guidance(self, guidance: str) -> None:
        """Set the guidance if it has changed. It is not shown if a report stands alone."""
        if guidance != self.guidance:
            self.guidance = guidance
            self.show_message(guidance if self.message else "")

    def report(self, text: str, keep_message: bool = False) -> None:
        """Add a report, which later messages do not replace. By default, clear the message."""
        self._set_text([*self._reports_except(text), text], self.message if keep_message else "")

    def remove_report(self, text: str) -> None:
        """Remove a report that is no longer true."""
        if text in self._reports:
            self._set_text(self._reports_except(text), self.message or self.guidance)

    def clear_reports(self) -> None:
        """Remove all reports. If there is no message either, show the guidance."""
        self._set_text([], self.message or self.guidance)
