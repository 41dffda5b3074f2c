"""The data that the stages work on: the photo, the marks, the parameters and the stages' outputs.

The modules here also check the user's input, and make the working copy: a small float version of
the photo on which the shadow is estimated. In shapes, (H, W) is the photo's size, (h, w) is the
working size, C counts all channels, and B counts the bands that are relit.
"""
