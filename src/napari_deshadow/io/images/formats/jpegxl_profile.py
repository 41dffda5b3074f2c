"""The ICC profile of a JPEG XL file, which imagecodecs neither gives nor takes.

It is read by calling the libjxl that imagecodecs has loaded. It is written here, uncompressed, as
ISO/IEC 18181-1 lays it out.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ....core.types import Array

COLOUR_ENCODING, NEEDS_BUFFER, FULL_IMAGE = 0x100, 5, 0x1000  # libjxl's events
ORIGINAL, AS_DECODED = 0, 1  # which profile is asked for
DATA_TYPES = {"float32": 0, "uint8": 2, "uint16": 3, "float16": 5}
HEADER_BYTES = 128  # of an ICC profile
INSERT = 1  # the command that copies bytes as they are
CODE_LENGTH_ORDER = (1, 2, 3, 4, 0, 5, 17, 6, 16, 7, 8, 9, 10, 11, 12, 13, 14, 15)


class _PixelFormat(ctypes.Structure):
    _fields_ = (
        ("channels", ctypes.c_uint32),
        ("data_type", ctypes.c_int),
        ("byte_order", ctypes.c_int),
        ("align", ctypes.c_size_t),
    )


class _ColourEngine(ctypes.Structure):
    """JxlCmsInterface, which is eight pointers."""

    _fields_ = (("pointers", ctypes.c_void_p * 8),)


def _load_libjxl() -> Any:
    """Return libjxl, or None where imagecodecs has linked it in without its names."""
    from imagecodecs import _jpegxl

    try:
        library = ctypes.CDLL(_jpegxl.__file__)
        library.JxlDecoderCreate.restype = ctypes.c_void_p
    except (OSError, AttributeError):
        return None
    return library


@contextmanager
def _open_decoder(library: Any, data: bytes, events: int) -> Iterator[ctypes.c_void_p]:
    """Give a decoder that has read a file as far as its colour encoding."""
    decoder = ctypes.c_void_p(library.JxlDecoderCreate(None))
    try:
        library.JxlDecoderSubscribeEvents(decoder, events)
        library.JxlDecoderSetInput(decoder, data, ctypes.c_size_t(len(data)))
        if library.JxlDecoderProcessInput(decoder) != COLOUR_ENCODING:
            raise EOFError("its ICC profile cannot be read")
        yield decoder
    finally:
        library.JxlDecoderDestroy(decoder)


def _get_profile(library: Any, decoder: ctypes.c_void_p, which: int) -> bytes | None:
    size = ctypes.c_size_t()
    if library.JxlDecoderGetICCProfileSize(decoder, which, ctypes.byref(size)):
        return None
    buffer = ctypes.create_string_buffer(size.value)
    failed = library.JxlDecoderGetColorAsICCProfile(decoder, which, buffer, size)
    return None if failed else buffer.raw


def _decode_in_profile(
    library: Any, decoder: ctypes.c_void_p, profile: bytes, like: Array
) -> Array | None:
    """Decode the first frame in the colours of a profile. None, if libjxl cannot convert."""
    if not hasattr(library, "JxlGetDefaultCms") or like.dtype.name not in DATA_TYPES:
        return None
    library.JxlGetDefaultCms.restype = ctypes.POINTER(_ColourEngine)
    pixels = np.empty(like.shape, like.dtype)
    layout = _PixelFormat((*like.shape, 1)[2], DATA_TYPES[like.dtype.name], 0, 0)
    buffer = ctypes.c_void_p(pixels.ctypes.data), ctypes.c_size_t(pixels.nbytes)
    # Each call returns 0 for success, or else the event that it has reached.
    failed = (
        library.JxlDecoderSetCms(decoder, library.JxlGetDefaultCms().contents)
        or library.JxlDecoderSetOutputColorProfile(
            decoder, None, profile, ctypes.c_size_t(len(profile))
        )
        or library.JxlDecoderProcessInput(decoder) != NEEDS_BUFFER
        or library.JxlDecoderSetImageOutBuffer(decoder, ctypes.byref(layout), *buffer)
        or library.JxlDecoderProcessInput(decoder) != FULL_IMAGE
    )
    return None if failed else pixels


def read_profile(data: bytes, pixels: Array) -> tuple[Array, bytes | None, bool]:
    """Read the profile of a file that has one.

    Parameters
    ----------
    data : bytes
        The whole file.
    pixels : array
        What imagecodecs made of it. For a lossy file, that is linear sRGB whatever the profile.

    Returns
    -------
    pixels : array
        In the colours of the profile.
    profile : bytes or None
    is_own : bool
        Whether that is the file's own profile.
    """
    if (library := _load_libjxl()) is None:
        return pixels, None, False
    with _open_decoder(library, data, COLOUR_ENCODING | FULL_IMAGE) as decoder:
        own, decoded = (_get_profile(library, decoder, which) for which in (ORIGINAL, AS_DECODED))
        if own and own != decoded:
            converted = _decode_in_profile(library, decoder, own, pixels)
            return (pixels, decoded, False) if converted is None else (converted, own, True)
    return pixels, own, own is not None


def _bits(value: int, count: int) -> str:
    """A number's bits, the lowest first."""
    return f"{value:0{count}b}"[::-1]


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value % 128 + 128]) + _varint(value // 128)


def _length_bits(length: int) -> str:
    """The standard's U64, for a length over 16."""
    if length <= 272:
        return _bits(2, 2) + _bits(length - 17, 8)
    text, rest = _bits(3, 2) + _bits(length % 4096, 12), length // 4096
    while rest:
        text, rest = text + "1" + _bits(rest % 256, 8), rest // 256
    return text + "0"


def _header_residuals(profile: bytes) -> bytes:
    """The profile's header, less what a decoder predicts for it."""
    guess = bytearray(HEADER_BYTES)
    guess[:4] = len(profile).to_bytes(4)
    guess[8] = 4
    guess[12:24] = b"mntrRGB XYZ "
    guess[36:40] = b"acsp"
    guess[68:80] = bytes.fromhex("0000f6d6 00010000 0000d32d")  # the D50 white point
    guess[80:84] = profile[4:8]
    for platform, known in ((b"APPL", 1), (b"MSFT", 1), (b"SGI ", 2), (b"SUNW", 2)):
        if profile[40 : 40 + known] == platform[:known]:
            guess[40 + known : 44] = platform[known:]
    return bytes((own - predicted) % 256 for own, predicted in zip(profile, guess, strict=False))


def profile_bits(profile: bytes) -> str:
    """Return the bits that hold a profile in a codestream. It must be longer than its header."""
    # No list of tags, and then one command for all that follows the header.
    commands = _varint(0) + bytes([INSERT]) + _varint(len(profile) - HEADER_BYTES)
    content = b"".join(
        [
            _varint(len(profile)),
            _varint(len(commands)),
            commands,
            _header_residuals(profile),
            profile[HEADER_BYTES:],
        ]
    )
    # No LZ77, one context, and a prefix code in which each of 256 symbols is its own value.
    code = "0" + "100" + "1" + _bits(15, 4) + "1" + _bits(7, 4) + _bits(127, 7)
    # Every symbol's code is 8 bits long, so 8 is the only length that itself has a code.
    code += "00" + "".join("1110" if length == 8 else "00" for length in CODE_LENGTH_ORDER)
    return _length_bits(len(content)) + code + "".join(f"{byte:08b}" for byte in content)
