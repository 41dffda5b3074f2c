"""The shadow removal method of Gong and Cosker (2016), with one module for each stage.

A shadow multiplies each pixel by a *scale*, the share of the light that is left (equation 1). The
stages estimate that scale on the working copy, whose size is (h, w), and divide it out. Numbers of
sections, equations and algorithms in this package are those of the paper.

- Section 3.A, pre-processing: `detection` and `fusion`.
- Section 3.B, penumbra unwrapping: `sampling`, `outliers` and `unwrapping`.
- Section 3.C, relighting: `sparse_scale`, `dense_scale` and `relighting`.
- Section 3.D, colour correction: `colour_correction`.

Where a stage departs from the paper, its docstring says so.

References
----------
H. Gong and D. Cosker, "Interactive Removal and Ground Truth for Difficult Shadow Scenes", Journal
of the Optical Society of America A, 2016. arXiv:1608.00762.

Examples
--------
These are the stages that ``remove_shadow(..., method="paper")`` runs.

>>> import napari_deshadow as nd
>>> sample = nd.load_sample("blue_on_concrete")
>>> photo = nd.prepare_photo(sample.image)
>>> strokes = nd.prepare_strokes(photo, sample.lit, sample.shadow)
>>> detection = nd.detect_shadow(photo, strokes)
>>> fusion = nd.fuse_channels(photo, strokes)
>>> lines = nd.reject_outliers(photo, nd.sample_boundary(photo, detection, fusion))
>>> strip = nd.align_strip(nd.unwrap_penumbra(photo, lines))
>>> sparse = nd.estimate_sparse_scale(photo, strip)
>>> dense = nd.densify_scale(detection, sparse)
>>> relighting = nd.correct_colour(photo, detection, sparse, dense, nd.relight(dense))
>>> nd.render(photo, relighting).shape == sample.image.shape
True
"""
