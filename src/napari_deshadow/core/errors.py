"""Define the error and the warning that the package raises."""


class DeshadowError(ValueError):
    """Raised for input that cannot be used. The message says what is wrong, and what to do."""


class DeshadowWarning(UserWarning):
    """Issued when something was assumed or left out, and the work went on.

    The functions that read and write files report their assumptions and losses in this way.
    """


def describe_error(error: BaseException) -> str:
    """Return any error as one line of text for the user."""
    if isinstance(error, MemoryError):
        return "There is not enough memory for this photo."
    text = " ".join(str(error).split())
    return text if isinstance(error, DeshadowError) else f"{type(error).__name__}: {text}"
