"""The error and the warning that the package raises."""


class DeshadowError(ValueError):
    """Input that cannot be used. The message says what is wrong and what to do."""


class DeshadowWarning(UserWarning):
    """Something was assumed or left out, and the work went on."""


def describe(error: BaseException) -> str:
    """Word any error as one line for a person."""
    if isinstance(error, MemoryError):
        return "There is not enough memory for this photo."
    text = " ".join(str(error).split())
    return text if isinstance(error, DeshadowError) else f"{type(error).__name__}: {text}"
