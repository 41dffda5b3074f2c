"""Find the shadow from the colours under the strokes, with no neural network.

`segmentation` is the entry point. It takes the odds of shadow from `likelihood`, and has `regions`
reject dark regions that are not shadow. Two more modules work where there are no strokes:
`propagation` on the other frames of a time-lapse, and `ratio_matching` on the other tiles of a
large picture.

All of them work on a half-size copy of the working copy. Lengths and areas are in its pixels.
"""
