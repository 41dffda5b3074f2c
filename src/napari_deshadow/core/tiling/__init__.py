"""Run the stages on overlapping tiles, and blend the results.

One mechanism serves two cases: shadows that are too small for a large photo's working copy, and
surveys that do not fit in memory. The *tile scale* is the side of a tile's working pixel, in the
picture's pixels. It has nothing to do with the scale of the light.

`grid` lays the tiles out, `scale` chooses their tile scale, `cropping` runs one tile, and
`blending` renders the result. `planning` and `photos` use these for a photo that is in memory.
"""
