"""Adjust a `Relighting`, and apply it to the photo's full-size pixels.

`strength` and `warmth` adjust a relighting. `tiles` is the entry point for applying one. It hands
each tile to `relighter`, which upsamples the hard edges, applies the gain, and reduces the noise.
The touch-up brush comes last.

These words have one meaning throughout the package:

light
    A pixel's value in the units of `Photo.bands`: 0 is black, and 1 is the photo's bright level.
loss
    One minus the scale, in each band: the share of the light that the shadow took.
shade
    One value for all bands: the share of the light that relighting restores. It is usually the mean
    of the loss.
planes
    A (B, h, w) float32 array, with the bands first. See `numerics.planes`.
"""
