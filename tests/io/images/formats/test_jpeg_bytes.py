"""This package assembles a JPEG file's segments itself, so compare them with Pillow's."""

from io import BytesIO

import numpy as np
import pytest
from PIL import Image

from napari_deshadow import DeshadowError, write_photo
from napari_deshadow.io.images.formats import jpeg
from napari_deshadow.io.images.metadata import Metadata


@pytest.mark.parametrize("shape", [(31, 45, 3), (31, 45), (5, 3), (1, 1, 3)])
@pytest.mark.parametrize(
    ("icc", "dpi"), [(None, None), (bytes(range(256)) * 600, (299.6, 72))], ids=["plain", "tagged"]
)
def test_the_header_and_the_pixels_are_those_that_pillow_writes(shape, icc, dpi):
    pixels = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    options = {"icc_profile": icc, "dpi": dpi} if icc else {}
    pillows = BytesIO()
    Image.fromarray(pixels).save(pillows, "JPEG", quality=95, subsampling=0, **options)
    ours = jpeg.encode(pixels, Metadata(icc=icc, dpi=dpi), [])
    header_size = 20 + len(icc or b"")
    assert ours[:header_size] == pillows.getvalue()[:header_size]
    actual = Image.open(BytesIO(ours))
    expected = Image.open(pillows)
    assert (actual.info, actual.layer) == (expected.info, expected.layer)
    np.testing.assert_allclose(actual, expected, atol=2)


def test_a_strip_too_long_for_jpeg_is_refused(tmp_path):
    with pytest.raises(DeshadowError, match="at most 65500 pixels a side"):
        write_photo(tmp_path / "a.jpg", np.zeros((2, 65501), np.uint8))
    assert not list(tmp_path.iterdir())
