"""Remove shadows from arrays. Nothing in this package knows of files, Qt or napari.

Start reading at `methods`, which lists the stages of both methods in order. `pipeline` runs them on
a whole photo, with `tiling` for shadows that are too small for the working copy. The stages
themselves are in `paper`, `refined` and `rendering`, and what they hand each other is in `model`.
"""
