"""Find the shadow with a small neural network.

Two pretrained encoders, ResNet-18 and DINOv2, run once for each photo. Our own decoder, a U-Net,
then runs for each set of strokes. It predicts the logits of shadow and a matte. `detector` is the
entry point, and applies the rules that turn this prediction into a mask.

The decoder's grid has about 0.7 of the working size. In this package, (h, w) is the size of that
grid and lengths are in its pixels, unless a docstring says otherwise.
"""
