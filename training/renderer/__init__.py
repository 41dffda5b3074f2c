"""Render flat scenes with known shadows, for training and for the bundled samples.

`scenes.random_scene` is the entry point. All randomness comes from the generator that is passed in,
so the order of the draws is part of the result. These conventions hold throughout:

- A size is (width, height), as in OpenCV. Lengths are in pixels.
- A point or a direction is a complex number, ``x + iy``.
- A *cover* is an (h, w) array from 0 to 1: the share of each pixel that a shape covers.
- Colours and light are linear, until the camera records them.
- An *occluder* is whatever casts a shadow, and the *source* is the sun or a lamp.
"""
