"""Find where the shadow is.

There are two detectors. `network` is the default, and also works without strokes. `colour` needs
strokes, but no download. `dispatch` chooses between them.
"""

# Neither detector trusts less evidence than this for a shadow that no stroke marks. It is an area,
# in pixels of the detector's own grid.
MIN_UNMARKED_AREA = 20
