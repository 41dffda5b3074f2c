"""The networks in PyTorch, and the graphs that the package runs."""
