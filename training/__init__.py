"""Render shadows, and train the detector and the lighting network. This is not in the wheel.

Data flows through the modules in this order:

1. `renderer` draws flat scenes, and `raycast` draws three-dimensional ones.
2. `examples` pairs each rendered photo with its correct result.
3. `episodes` adds the strokes of a simulated user.
4. `cases` adds the features of the frozen encoders.
5. `objective` runs the `networks` on a batch of cases, and computes the `losses`.
6. `trainer` updates the weights, and `export` writes them as ONNX graphs.
"""
