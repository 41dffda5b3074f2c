"""Read and write the ICC profile of a JPEG XL file.

The profile is compressed inside the codestream. To read it, this module calls the copy of libjxl
that imagecodecs has loaded. To write it, it uses the simplest coding that the standard allows,
which does not compress. Bits are strings, as in `jpegxl_header`.

No library does this job. imagecodecs neither returns nor takes a profile; see
https://github.com/cgohlke/imagecodecs/issues/130. pillow-jxl-plugin returns it, but works on
Pillow's images, which cannot hold 16-bit or float colour. Metadata libraries such as Exiv2 do not
look inside the codestream.

References
----------
ISO/IEC 18181-1, "JPEG XL image coding system, Part 1: Core coding system".
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ....core.types import Array
from .jpegxl_header import to_bits

# The values of libjxl's JxlDecoderStatus that are used here. Success is 0.
NEEDS_BUFFER = 5
COLOUR_ENCODING = 0x100
FULL_IMAGE = 0x1000

# The values of JxlColorProfileTarget: the file's own profile, or that of the decoded pixels.
ORIGINAL = 0
AS_DECODED = 1

DATA_TYPES = {"float32": 0, "uint8": 2, "uint16": 3, "float16": 5}
"""The JxlDataType of each dtype."""
ICC_HEADER_BYTES = 128
"""The size of an ICC profile's header."""
INSERT = 1
"""The command, in an encoded profile, that copies bytes as they are."""
CODE_LENGTH_ORDER = (1, 2, 3, 4, 0, 5, 17, 6, 16, 7, 8, 9, 10, 11, 12, 13, 14, 15)
"""The order in which a prefix code lists its code lengths, as in Brotli (RFC 7932, section 3.5)."""


class _PixelFormat(ctypes.Structure):
    """libjxl's JxlPixelFormat."""

    _fields_ = (
        ("channels", ctypes.c_uint32),
        ("data_type", ctypes.c_int),
        ("byte_order", ctypes.c_int),
        ("align", ctypes.c_size_t),
    )


class _ColourEngine(ctypes.Structure):
    """libjxl's JxlCmsInterface, which is eight pointers."""

    _fields_ = (("pointers", ctypes.c_void_p * 8),)


def _load_libjxl() -> Any:
    """Return libjxl, or None if this build of imagecodecs does not export its functions."""
    from imagecodecs import _jpegxl

    try:
        library = ctypes.CDLL(_jpegxl.__file__)
        library.JxlDecoderCreate.restype = ctypes.c_void_p
    except (OSError, AttributeError):
        return None
    return library


@contextmanager
def _open_decoder(library: Any, data: bytes) -> Iterator[ctypes.c_void_p]:
    """Create a decoder, and let it read a file as far as its colour encoding."""
    decoder = ctypes.c_void_p(library.JxlDecoderCreate(None))
    try:
        library.JxlDecoderSubscribeEvents(decoder, COLOUR_ENCODING | FULL_IMAGE)
        library.JxlDecoderSetInput(decoder, data, ctypes.c_size_t(len(data)))
        if library.JxlDecoderProcessInput(decoder) != COLOUR_ENCODING:
            raise EOFError("its ICC profile cannot be read")
        yield decoder
    finally:
        library.JxlDecoderDestroy(decoder)


def _get_profile(library: Any, decoder: ctypes.c_void_p, target: int) -> bytes | None:
    """Return the `ORIGINAL` or the `AS_DECODED` profile, or None if libjxl cannot give it."""
    size = ctypes.c_size_t()
    if library.JxlDecoderGetICCProfileSize(decoder, target, ctypes.byref(size)):
        return None
    buffer = ctypes.create_string_buffer(size.value)
    if library.JxlDecoderGetColorAsICCProfile(decoder, target, buffer, size):
        return None
    return buffer.raw


def _decode_in_profile(
    library: Any, decoder: ctypes.c_void_p, profile: bytes, like: Array
) -> Array | None:
    """Decode the first frame in a profile's colours, with the shape and the dtype of ``like``.

    Return None if libjxl cannot convert to that profile.
    """
    if not hasattr(library, "JxlGetDefaultCms") or like.dtype.name not in DATA_TYPES:
        return None
    library.JxlGetDefaultCms.restype = ctypes.POINTER(_ColourEngine)
    pixels = np.empty(like.shape, like.dtype)
    band_count = like.shape[2] if like.ndim == 3 else 1
    # The zeros ask for the machine's byte order, and for rows without padding.
    pixel_format = _PixelFormat(band_count, DATA_TYPES[like.dtype.name], 0, 0)
    address = ctypes.c_void_p(pixels.ctypes.data)
    size = ctypes.c_size_t(pixels.nbytes)
    profile_size = ctypes.c_size_t(len(profile))
    # Each setter returns 0 for success. JxlDecoderProcessInput returns the event that it reached.
    failed = (
        library.JxlDecoderSetCms(decoder, library.JxlGetDefaultCms().contents)
        or library.JxlDecoderSetOutputColorProfile(decoder, None, profile, profile_size)
        or library.JxlDecoderProcessInput(decoder) != NEEDS_BUFFER
        or library.JxlDecoderSetImageOutBuffer(decoder, ctypes.byref(pixel_format), address, size)
        or library.JxlDecoderProcessInput(decoder) != FULL_IMAGE
    )
    return None if failed else pixels


def read_profile(data: bytes, pixels: Array) -> tuple[Array, bytes | None, bool]:
    """Read the profile of a file that has one, and convert the pixels to it if need be.

    Parameters
    ----------
    data : bytes
        The whole file.
    pixels : (H, W) or (H, W, C) array
        The pixels that imagecodecs decoded. For a lossy file, they are linear sRGB whatever the
        profile is; see https://github.com/libjxl/libjxl/issues/3874.

    Returns
    -------
    pixels : array
        In the colours of the returned profile, with the same shape and dtype.
    profile : bytes or None
        None if libjxl cannot be called.
    is_original : bool
        Whether that is the file's own profile.

    Raises
    ------
    EOFError
        If the profile is damaged.
    """
    library = _load_libjxl()
    if library is None:
        return pixels, None, False
    with _open_decoder(library, data) as decoder:
        original = _get_profile(library, decoder, ORIGINAL)
        as_decoded = _get_profile(library, decoder, AS_DECODED)
        if not original or original == as_decoded:
            return pixels, original, original is not None
        converted = _decode_in_profile(library, decoder, original, pixels)
    if converted is None:
        return pixels, as_decoded, False
    return converted, original, True


def _varint(value: int) -> bytes:
    """Encode a number in seven bits a byte, the lowest first. A high bit says that more follow."""
    if value < 128:
        return bytes([value])
    return bytes([value % 128 + 128]) + _varint(value // 128)


def _length_bits(length: int) -> str:
    """Encode a length of more than 16 as the standard's U64."""
    if length <= 272:
        return to_bits(2, 2) + to_bits(length - 17, 8)
    # The lowest 12 bits come first. Each further 8 bits follow a "1", and a "0" ends the number.
    remaining, lowest = divmod(length, 4096)
    bits = to_bits(3, 2) + to_bits(lowest, 12)
    while remaining:
        remaining, lowest = divmod(remaining, 256)
        bits += "1" + to_bits(lowest, 8)
    return bits + "0"


def _header_residuals(profile: bytes) -> bytes:
    """Return the profile's header minus the one that a decoder predicts, modulo 256."""
    predicted = bytearray(ICC_HEADER_BYTES)
    predicted[:4] = len(profile).to_bytes(4)
    predicted[8] = 4  # The version.
    predicted[12:24] = b"mntrRGB XYZ "
    predicted[36:40] = b"acsp"
    predicted[68:80] = bytes.fromhex("0000f6d6 00010000 0000d32d")  # The D50 white point.
    predicted[80:84] = profile[4:8]  # The creator is predicted to be the colour engine's maker.
    # The rest of the platform's name is predicted from its first one or two letters.
    for platform, known in ((b"APPL", 1), (b"MSFT", 1), (b"SGI ", 2), (b"SUNW", 2)):
        if profile[40 : 40 + known] == platform[:known]:
            predicted[40 + known : 44] = platform[known:]
    return bytes((byte - guess) % 256 for byte, guess in zip(profile, predicted, strict=False))


def profile_bits(profile: bytes) -> str:
    """Return the bits that hold an ICC profile in a codestream. It must be more than a header."""
    # There is no list of tags (0), and then one command copies all that follows the header.
    commands = _varint(0) + bytes([INSERT]) + _varint(len(profile) - ICC_HEADER_BYTES)
    content = b"".join(
        [
            _varint(len(profile)),
            _varint(len(commands)),
            commands,
            _header_residuals(profile),
            profile[ICC_HEADER_BYTES:],
        ]
    )
    # The content must be entropy-coded. Describe a code in which each byte stands for itself.
    code = "0"  # There is no LZ77.
    code += "100"  # All contexts share one distribution.
    code += "1"  # It is a prefix code.
    code += to_bits(15, 4)  # Each symbol below 2 ** 15 is its own value.
    code += "1" + to_bits(7, 4) + to_bits(127, 7)  # There are 1 + 2 ** 7 + 127 = 256 symbols.
    # Every symbol's code is 8 bits long, so 8 is the only length that itself needs a code.
    code += "00" + "".join("1110" if length == 8 else "00" for length in CODE_LENGTH_ORDER)
    # Unlike numbers, prefix codes are written with their highest bit first.
    symbols = "".join(f"{byte:08b}" for byte in content)
    return _length_bits(len(content)) + code + symbols
