"""Render three-dimensional scenes by ray casting.

`layouts` arranges objects in a `world.World`. `casting` traces the rays once, into buffers that
`library` caches on disk. `lighting` then lights those buffers differently at every use.
"""
