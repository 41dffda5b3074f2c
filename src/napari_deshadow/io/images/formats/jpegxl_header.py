"""The header of a JPEG XL codestream (ISO/IEC 18181-1), whose fields are packed bit by bit.

imagecodecs neither tells a file's size and colour space before decoding, nor sets the latter.
"""

from dataclasses import dataclass

HEADER_BYTES = 16384  # more than the fields read here can take, short of hundreds of channels
ASPECT_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
ALPHA, SPOT, MOSAIC = 0, 2, 5  # kinds of channel
RGB, GREY, XYB = 0, 1, 2
CUSTOM, D65, DCI = 2, 1, 11
PRIMARIES = {1: (D65, 1), 9: (D65, 9), 11: (DCI, 11), 12: (D65, 11)}
"""The white point and the primaries, by the number that ITU-T H.273 gives the two."""
TRANSFERS = (1, 8, 13, 16, 17, 18)  # these have the same numbers in both
RELATIVE_INTENT = 1


class _BitReader:
    """Bits as text, each byte's lowest first."""

    def __init__(self, data: bytes) -> None:
        self.text, self.at = "".join(f"{byte:08b}"[::-1] for byte in data), 0

    def take(self, count: int = 1) -> int:
        self.at += count
        if self.at > len(self.text):
            raise EOFError("its header ends too soon")
        return int("0" + self.text[self.at - count : self.at][::-1], 2)

    def choose(self, *ways: tuple[int, int]) -> int:
        """Two bits choose one of four ways, each an offset and a number of further bits."""
        offset, count = ways[self.take(2)]
        return offset + self.take(count)

    def name(self) -> int:
        return self.choose((0, 0), (1, 0), (2, 4), (18, 6))

    def size(self) -> tuple[int, int]:
        small = self.take()

        def side() -> int:
            return (
                8 * (self.take(5) + 1) if small else self.choose((1, 9), (1, 13), (1, 18), (1, 30))
            )

        height, ratio = side(), self.take(3)
        return height, height * ASPECT_RATIOS[ratio - 1][0] // ASPECT_RATIOS[ratio - 1][
            1
        ] if ratio else side()

    def skip_preview(self) -> None:
        eighths = ((16, 0), (32, 0), (1, 5), (33, 9))
        ways = eighths if self.take() else ((1, 6), (65, 8), (321, 10), (1345, 12))
        self.choose(*ways)
        if not self.take(3):
            self.choose(*ways)

    def skip_animation(self) -> None:
        self.choose((100, 0), (1000, 0), (1, 10), (1, 30))
        self.choose((1, 0), (1001, 0), (1, 8), (1, 10))
        self.choose((0, 0), (0, 3), (0, 16), (0, 32))
        self.take()

    def depth(self) -> int:
        if not self.take():
            return self.choose((8, 0), (10, 0), (12, 0), (1, 6))
        depth = self.choose((32, 0), (16, 0), (24, 0), (1, 6))
        self.take(4)
        return depth

    def channel(self) -> tuple[int, bool]:
        """A further channel's kind, and whether it is premultiplied alpha."""
        if self.take():
            return ALPHA, False
        kind, _ = self.name(), self.depth()
        self.choose((0, 0), (3, 0), (4, 0), (1, 3))
        self.take(8 * self.choose((0, 0), (0, 4), (16, 5), (48, 10)))
        premultiplied = kind == ALPHA and bool(self.take())
        self.take(64 * (kind == SPOT))
        if kind == MOSAIC:
            self.choose((1, 0), (0, 2), (3, 4), (19, 8))
        return kind, premultiplied

    def chromaticities(self, points: int) -> int:
        if (name := self.name()) == CUSTOM:
            for _ in range(2 * points):
                self.choose((0, 19), (0, 19), (0, 20), (0, 21))
        return name


@dataclass
class Header:
    """What the header says. The bits of its parts are kept, so that they can be put together."""

    height: int
    width: int
    depth: int = 8
    animated: bool = False
    channels: tuple[tuple[int, bool], ...] = ()
    grey: bool = False
    has_profile: bool = False
    colour: tuple[int, int] | None = (1, 13)
    """None for a colour space that ITU-T H.273 has no numbers for."""
    size_bits: str = ""
    sample_bits: str = ""
    colour_bits: str = "1"
    tone_bits: str = ""
    end: int = 0
    """The bit after these."""


def _read_colour(bits: _BitReader, header: Header) -> None:
    header.has_profile, space = bool(bits.take()), bits.name()
    header.grey, header.colour = space == GREY, None
    if header.has_profile:
        return
    white = D65 if space == XYB else bits.chromaticities(1)
    primaries = 1 if space in (GREY, XYB) else bits.chromaticities(3)
    gamma = space == XYB or (bits.take() and bits.take(24))
    transfer, _ = None if gamma else bits.name(), bits.name()
    for number, pair in PRIMARIES.items():
        if pair == (white, primaries) and transfer in TRANSFERS:
            header.colour = number, transfer


def read_header(stream: bytes) -> Header:
    """Read the start of a codestream."""
    bits = _BitReader(stream[:HEADER_BYTES])
    bits.take(16)
    header = Header(*bits.size(), size_bits=bits.text[: bits.at])
    if bits.take():  # every field has its default
        return header
    if extra_fields := bits.take():
        bits.take(3)  # the orientation, which the decoder applies
        for skip in (bits.size, bits.skip_preview, bits.skip_animation):
            if present := bits.take():
                skip()
        header.animated = bool(present)
    start, header.depth, _ = bits.at, bits.depth(), bits.take()
    count = bits.choose((0, 0), (1, 0), (2, 4), (1, 12))
    header.channels, _ = tuple(bits.channel() for _ in range(count)), bits.take()
    header.sample_bits, start = bits.text[start : bits.at], bits.at
    if not bits.take():
        _read_colour(bits, header)
    header.colour_bits, start = bits.text[start : bits.at], bits.at
    if extra_fields and not bits.take():
        bits.take(49)
    header.tone_bits, header.end = bits.text[start : bits.at], bits.at
    return header


def _enum_bits(name: int) -> str:
    way, value, count = (
        (name, 0, 0) if name < 2 else (2, name - 2, 4) if name < 18 else (3, name - 18, 6)
    )
    return f"{way:02b}"[::-1] + f"{value:06b}"[::-1][:count]


def colour_bits(colour: tuple[int, int], grey: bool) -> str | None:
    """The bits for primaries and a transfer function, if JPEG XL has names for them."""
    if colour[0] not in PRIMARIES or colour[1] not in TRANSFERS:
        return None
    names = (GREY, PRIMARIES[colour[0]][0]) if grey else (RGB, *PRIMARIES[colour[0]])
    curve = "0" + _enum_bits(colour[1]) + _enum_bits(RELATIVE_INTENT)
    return "00" + "".join(map(_enum_bits, names)) + curve


def profile_space_bits(grey: bool) -> str:
    """The bits for a colour space that an ICC profile gives."""
    return "01" + _enum_bits(GREY if grey else RGB)


def with_colour(stream: bytes, colour: str, tone: str, profile: str = "") -> bytes:
    """Give a lossless codestream, fresh from the encoder, another colour space."""
    header = read_header(stream)
    ending = "001"  # no extensions, and the default transform
    fields = "1000000" if tone else "0"  # upright, with no preview and no animation
    text = header.size_bits + "0" + fields + header.sample_bits + colour + tone + ending + profile
    packed = bytes(int(text[at : at + 8][::-1], 2) for at in range(0, len(text), 8))
    return packed + stream[-(-(header.end + len(ending)) // 8) :]
