"""Estimate how much light the shadow takes, first at its edge and then at every pixel.

`penumbra` fits the shadow's edge, and `edge_ratios` measures the log ratio across it. `matte` turns
that fit into a matte, for a detector that gives none. `dense_scale` is the last stage. It runs the
lighting `network` on the grid that `resolution` chooses, and then applies `gain_correction` and
`highlights`.
"""
