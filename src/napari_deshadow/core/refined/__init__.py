"""The stages of ``method="refined"``, which is the default method.

They run in this order:

1. `blank_border` and `text_removal` hide what could be mistaken for shadow or for lit ground.
2. `detection` finds where the shadow is, with a neural network or by colour.
3. `illumination` estimates how much light the shadow takes at each pixel.

`draft` is a fast approximation of the last two, for the live preview.

These terms are used throughout the package:

working copy
    The reduced float copy of the photo, of size (h, w), with B bands. Lengths are in its pixels,
    unless a module says otherwise.
bright level
    The value of the photo's brightest parts. It is 1 in the working copy.
ground
    The surface that the shadow falls on. An argument of this name is a photo after text removal.
log units
    Differences between natural logarithms. 0.1 log units are about 10% in brightness.
log ratio, edge ratio
    ``log(lit) - log(shadow)`` across the shadow's edge, with one value for each band.
depth
    The mean of a log ratio over the bands.
matte
    How much of the shadow each pixel has: 0 on lit ground, and about 1 in the umbra.
gain, scale
    The gain is the factor that relights a pixel. The scale is its inverse, which is the share of
    the light that is left.
"""
