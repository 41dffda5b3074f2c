"""Run every kernel that reads or writes full-size pixels once, on next to nothing."""

import numpy as np

from ..model.encoding import infer_encoding
from ..model.photo import Photo
from ..model.stages import Relighting
from ..numerics.downsampling import area_means, count_in_cells
from .denoise import pyramid_up
from .edge_upsampling import edge_guide
from .gain import Gain
from .noise import NoiseGuide
from .octaves import Octave
from .pixel_conversion import store_light
from .relighter import Relighter
from .touch_up import solve_touch_up


def compile_kernels() -> None:
    """That compiles them, the most wanted first."""
    whole, small = (slice(0, 16), slice(0, 16)), (slice(0, 8), slice(0, 8))
    bands, marks = np.ones((8, 8, 1), np.float32), np.tri(8, dtype=bool)
    relighting = Relighting(small, np.where(marks[..., None], bands / 2, bands))
    for dtype in (np.uint8, np.uint16):
        pixels = np.ones((16, 16, 1), dtype)
        photo = Photo(pixels, -1, infer_encoding(pixels), None, bands, 1.0, marks)
        gain = Gain(photo, relighting)
        noise = NoiseGuide([Octave(*np.zeros((3, 2)))], pyramid_up(gain.loss, gain.loss.shape), 1.0)
        relighter = Relighter(photo, gain, noise, edge_guide(photo, relighting))
        store_light(photo, whole, *relighter.relight(whole), pixels.copy())
        area_means(pixels, (2, 2))
    planes = gain.loss.copy()
    NoiseGuide([], gain.loss, 1.0).denoise(planes, gain.shade[0], *gain.taps_at(small), small[0])
    gain.apply_to_patches(planes, np.zeros((1, 2), int))
    count_in_cells(marks, (2, 2))
    solve_touch_up(bands, marks, ~marks, bands[..., 0] > 0, 1)
