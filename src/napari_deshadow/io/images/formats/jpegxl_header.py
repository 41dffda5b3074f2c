"""Read the header of a JPEG XL codestream, and replace the colour space in it.

The header's fields are packed bit by bit. Here, a run of bits is a string of "0" and "1" in the
order of the file, in which each byte and each number has its lowest bit first. The comments name
the standard's structures.

No library is used, because imagecodecs neither reports a file's size and colour space, nor lets the
caller set the colour space. The other bindings of libjxl do not fill that gap. pillow-jxl-plugin
works on Pillow's images, which cannot hold 16-bit or float colour, and jxlpy calls itself an alpha
release.

References
----------
ISO/IEC 18181-1, "JPEG XL image coding system, Part 1: Core coding system".
"""

from dataclasses import dataclass
from typing import NamedTuple

HEADER_BYTES = 16384
"""The number of bytes that are parsed. Only a header with hundreds of channels can be longer."""
ASPECT_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
"""The ratios of width to height that have the codes 1 to 7."""

# The types of extra channel that have fields of their own.
ALPHA = 0
SPOT_COLOUR = 2
COLOUR_FILTER_ARRAY = 5

# The colour spaces.
RGB = 0
GREY = 1
XYB = 2

# The white points. A set of primaries can be `CUSTOM` too.
D65 = 1
CUSTOM = 2
DCI = 11

PRIMARIES = {1: (D65, 1), 9: (D65, 9), 11: (DCI, 11), 12: (D65, 11)}
"""JPEG XL's white point and primaries, by the one number that ITU-T H.273 has for both. They are
sRGB, BT.2020, DCI-P3 and Display P3."""
TRANSFERS = (1, 8, 13, 16, 17, 18)
"""BT.709, linear, sRGB, PQ, DCI and HLG. They have the same numbers in both standards."""
RELATIVE_INTENT = 1
"""The relative colorimetric rendering intent."""


class ExtraChannel(NamedTuple):
    """A band after the colours."""

    kind: int
    """Its type, such as `ALPHA`."""
    premultiplied: bool


@dataclass
class Header:
    """What a header says. Some parts are also kept as bits, from which a new header is built."""

    height: int
    width: int
    depth: int = 8
    """The bits per value."""
    animated: bool = False
    extra_channels: tuple[ExtraChannel, ...] = ()
    grey: bool = False
    has_profile: bool = False
    """Whether an ICC profile follows the header."""
    colour: tuple[int, int] | None = (1, 13)
    """The primaries and the transfer function as in ITU-T H.273, or None if that has no numbers."""
    size_bits: str = ""
    """The signature and the size."""
    sample_bits: str = ""
    """The bit depth, the extra channels, and the flag for XYB encoding."""
    colour_bits: str = "1"
    """The colour space. A single "1" is the default, sRGB."""
    tone_bits: str = ""
    """The tone mapping, if the header has a field for it."""
    end: int = 0
    """The position after these parts, in bits."""


def to_bits(value: int, count: int) -> str:
    """Return a number as ``count`` bits, the lowest first. The count must be at least 1."""
    return f"{value:0{count}b}"[::-1]


class _BitReader:
    """Reads the standard's basic types."""

    def __init__(self, data: bytes) -> None:
        self._bits = "".join(to_bits(byte, 8) for byte in data)
        self.position = 0

    def read(self, count: int) -> int:
        """Read an unsigned number of ``count`` bits. A number of no bits is 0."""
        start = self.position
        self.position += count
        if self.position > len(self._bits):
            raise EOFError("its header ends too soon")
        return int("0" + self.bits_since(start)[::-1], 2)

    def read_flag(self) -> bool:
        return bool(self.read(1))

    def read_u32(self, *codings: tuple[int, int]) -> int:
        """Read a U32: two bits choose one of four codings, each an offset and a number of bits."""
        offset, count = codings[self.read(2)]
        return offset + self.read(count)

    def read_enum(self) -> int:
        return self.read_u32((0, 0), (1, 0), (2, 4), (18, 6))

    def bits_since(self, start: int) -> str:
        """Return the bits from an earlier position to the present one."""
        return self._bits[start : self.position]


def _read_size(reader: _BitReader) -> tuple[int, int]:
    """Read a SizeHeader, and return the height and the width."""
    is_small = reader.read_flag()

    def read_side() -> int:
        if is_small:
            return 8 * (reader.read(5) + 1)
        return reader.read_u32((1, 9), (1, 13), (1, 18), (1, 30))

    height = read_side()
    ratio_code = reader.read(3)
    if ratio_code == 0:
        return height, read_side()
    numerator, denominator = ASPECT_RATIOS[ratio_code - 1]
    return height, height * numerator // denominator


def _skip_preview(reader: _BitReader) -> None:
    """Skip a PreviewHeader."""
    is_multiple_of_8 = reader.read_flag()
    if is_multiple_of_8:
        codings = ((16, 0), (32, 0), (1, 5), (33, 9))
    else:
        codings = ((1, 6), (65, 8), (321, 10), (1345, 12))
    reader.read_u32(*codings)  # The height.
    ratio_code = reader.read(3)
    if ratio_code == 0:
        reader.read_u32(*codings)  # The width.


def _skip_animation(reader: _BitReader) -> None:
    """Skip an AnimationHeader."""
    reader.read_u32((100, 0), (1000, 0), (1, 10), (1, 30))  # The ticks per second: numerator,
    reader.read_u32((1, 0), (1001, 0), (1, 8), (1, 10))  # and denominator.
    reader.read_u32((0, 0), (0, 3), (0, 16), (0, 32))  # The number of loops.
    reader.read_flag()  # Whether there are timecodes.


def _read_depth(reader: _BitReader) -> int:
    """Read a BitDepth, and return the bits per value."""
    is_float = reader.read_flag()
    if not is_float:
        return reader.read_u32((8, 0), (10, 0), (12, 0), (1, 6))
    depth = reader.read_u32((32, 0), (16, 0), (24, 0), (1, 6))
    reader.read(4)  # The size of the exponent.
    return depth


def _read_extra_channel(reader: _BitReader) -> ExtraChannel:
    """Read an ExtraChannelInfo."""
    is_default = reader.read_flag()
    if is_default:
        return ExtraChannel(ALPHA, premultiplied=False)
    kind = reader.read_enum()
    _read_depth(reader)
    reader.read_u32((0, 0), (3, 0), (4, 0), (1, 3))  # The subsampling.
    name_length = reader.read_u32((0, 0), (0, 4), (16, 5), (48, 10))
    reader.read(8 * name_length)
    premultiplied = False
    if kind == ALPHA:
        premultiplied = reader.read_flag()
    elif kind == SPOT_COLOUR:
        reader.read(4 * 16)  # Red, green, blue and solidity, as 16-bit floats.
    elif kind == COLOUR_FILTER_ARRAY:
        reader.read_u32((1, 0), (0, 2), (3, 4), (19, 8))  # The filter's index.
    return ExtraChannel(kind, premultiplied)


def _read_chromaticities(reader: _BitReader, point_count: int) -> int:
    """Read the number of a white point or of primaries, and skip any custom (x, y) points."""
    number = reader.read_enum()
    if number == CUSTOM:
        for _ in range(2 * point_count):
            # The values are not needed, so the codings' offsets are left out.
            reader.read_u32((0, 19), (0, 19), (0, 20), (0, 21))
    return number


def _read_colour(reader: _BitReader, header: Header) -> None:
    """Read a ColourEncoding into the header."""
    is_default = reader.read_flag()
    if is_default:
        return
    header.has_profile = reader.read_flag()
    space = reader.read_enum()
    header.grey = space == GREY
    header.colour = None
    if header.has_profile:
        return
    white_point = D65 if space == XYB else _read_chromaticities(reader, 1)
    primaries = 1 if space in (GREY, XYB) else _read_chromaticities(reader, 3)
    # The transfer function is implied by XYB. Otherwise it is a gamma, or has a number.
    transfer = None
    if space != XYB:
        has_gamma = reader.read_flag()
        if has_gamma:
            reader.read(24)
        else:
            transfer = reader.read_enum()
    reader.read_enum()  # The rendering intent.
    for number, pair in PRIMARIES.items():
        if pair == (white_point, primaries) and transfer in TRANSFERS:
            header.colour = (number, transfer)


def read_header(codestream: bytes) -> Header:
    """Read the SizeHeader and the ImageMetadata at the start of a codestream.

    Parameters
    ----------
    codestream : bytes
        The codestream, or its first `HEADER_BYTES` bytes.

    Returns
    -------
    Header
        Its height and width are those before any orientation is applied.

    Raises
    ------
    EOFError
        If the header is cut short.
    """
    reader = _BitReader(codestream[:HEADER_BYTES])
    reader.read(16)  # The signature.
    height, width = _read_size(reader)
    header = Header(height, width, size_bits=reader.bits_since(0))
    is_default = reader.read_flag()
    if is_default:
        return header

    has_extra_fields = reader.read_flag()
    if has_extra_fields:
        reader.read(3)  # The orientation, which the decoder applies.
        # A flag says whether each of the next three is there: a display size, a preview and an
        # animation.
        if reader.read_flag():
            _read_size(reader)
        if reader.read_flag():
            _skip_preview(reader)
        header.animated = reader.read_flag()
        if header.animated:
            _skip_animation(reader)

    start = reader.position
    header.depth = _read_depth(reader)
    reader.read_flag()  # Whether 16-bit buffers are enough to decode.
    channel_count = reader.read_u32((0, 0), (1, 0), (2, 4), (1, 12))
    header.extra_channels = tuple(_read_extra_channel(reader) for _ in range(channel_count))
    reader.read_flag()  # Whether the pixels are encoded in XYB.
    header.sample_bits = reader.bits_since(start)

    start = reader.position
    _read_colour(reader, header)
    header.colour_bits = reader.bits_since(start)

    start = reader.position
    if has_extra_fields:
        has_default_tone_mapping = reader.read_flag()
        if not has_default_tone_mapping:
            reader.read(3 * 16 + 1)  # Three 16-bit floats and a flag.
    header.tone_bits = reader.bits_since(start)
    header.end = reader.position
    return header


def _enum_bits(value: int) -> str:
    """Return the bits that `_BitReader.read_enum` reads as a value."""
    if value < 2:
        return to_bits(value, 2)
    if value < 18:
        return to_bits(2, 2) + to_bits(value - 2, 4)
    return to_bits(3, 2) + to_bits(value - 18, 6)


def colour_bits(colour: tuple[int, int], grey: bool) -> str | None:
    """Return the ColourEncoding for ITU-T H.273 colour tags, or None if JPEG XL has no such."""
    primaries_number, transfer = colour
    if primaries_number not in PRIMARIES or transfer not in TRANSFERS:
        return None
    white_point, primaries = PRIMARIES[primaries_number]
    bits = "00"  # It is not the default, and there is no profile.
    bits += _enum_bits(GREY if grey else RGB) + _enum_bits(white_point)
    if not grey:
        bits += _enum_bits(primaries)
    bits += "0"  # The transfer function is not a gamma.
    return bits + _enum_bits(transfer) + _enum_bits(RELATIVE_INTENT)


def profile_space_bits(grey: bool) -> str:
    """Return the ColourEncoding which says that an ICC profile follows."""
    return "01" + _enum_bits(GREY if grey else RGB)


def with_colour(codestream: bytes, colour: str, tone: str, profile: str = "") -> bytes:
    """Declare another colour space in a codestream, without changing its values.

    Parameters
    ----------
    codestream : bytes
        A lossless still picture as imagecodecs encodes it, with no orientation and no profile.
    colour : str
        The bits of the colour space.
    tone : str
        The bits of the tone mapping. They may be empty.
    profile : str, optional
        The bits of the ICC profile, if ``colour`` says that one follows.

    Returns
    -------
    bytes
        The new header, followed by the same encoded pixels.
    """
    header = read_header(codestream)
    not_default = "0"
    # Tone mapping counts among the extra fields. Six zeros then say that the picture is upright,
    # and has no display size, no preview and no animation.
    extra_fields = "1000000" if tone else "0"
    ending = "001"  # There are no extensions, and the colour transform is the default one.
    bits = header.size_bits + not_default + extra_fields + header.sample_bits
    bits += colour + tone + ending + profile
    new_header = bytes(int(bits[start : start + 8][::-1], 2) for start in range(0, len(bits), 8))
    # The first frame begins at the next whole byte after the header.
    old_header_size = (header.end + len(ending) + 7) // 8
    return new_header + codestream[old_header_size:]
