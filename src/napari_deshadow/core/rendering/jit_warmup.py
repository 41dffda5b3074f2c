"""Compile the rendering kernels ahead of their first use, by running them on tiny arrays."""

import numpy as np

from ..model.encoding import infer_encoding
from ..model.photo import Photo
from ..model.stages import Relighting
from ..numerics.boxes import whole_box
from ..numerics.downsampling import area_means, count_in_cells
from .denoise import pyramid_up
from .gain import Gain
from .hard_edges import edge_guide
from .noise import NoiseGuide
from .octaves import Octave
from .pixel_conversion import store_light
from .relighter import Relighter
from .touch_up_solver import solve_touch_up


def compile_kernels() -> None:
    """Compile every kernel that reads or writes full-size pixels, or load it from the cache.

    The kernels that most runs need come first, because a run may already be waiting for them.
    """
    full_box = whole_box((16, 16))
    working_box = whole_box((8, 8))
    bands = np.ones((8, 8, 1), np.float32)
    triangle = np.tri(8, dtype=bool)
    # The triangle is a shadow with a hard edge, so that edge upsampling runs too.
    relighting = Relighting(working_box, np.where(triangle[..., None], bands / 2, bands))
    octave = Octave(np.zeros(2), np.zeros(2), np.zeros(2))

    # The kernels that read or write stored values are compiled once for each dtype.
    for dtype in (np.uint8, np.uint16):
        pixels = np.ones((16, 16, 1), dtype)
        photo = Photo(pixels, -1, infer_encoding(pixels), None, bands, 1.0, triangle)
        gain = Gain(photo, relighting)
        noise = NoiseGuide([octave], pyramid_up(gain.loss, gain.loss.shape), 1.0)
        relighter = Relighter(photo, gain, noise, edge_guide(photo, relighting))
        light, inner = relighter.relight(full_box)
        store_light(photo, full_box, light, inner, pixels.copy())
        area_means(pixels, (2, 2))

    planes = gain.loss.copy()
    coarse_noise_only = NoiseGuide([], gain.loss, 1.0)
    coarse_noise_only.denoise(planes, gain.shade[0], *gain.taps_at(working_box), working_box[0])
    gain.apply_to_patches(planes, np.zeros((1, 2), int))
    count_in_cells(triangle, (2, 2))
    solve_touch_up(bands, triangle, ~triangle, np.ones((8, 8), bool), 1)
