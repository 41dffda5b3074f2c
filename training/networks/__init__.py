"""Define the trained networks in PyTorch, and build the encoders' ONNX graphs.

The names of the modules' attributes are the names of the tensors in checkpoints and exported
graphs, so renaming one makes those files unreadable.
"""
