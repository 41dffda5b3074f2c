"""What the widgets can do. A feature works on a `Session`, and imports no other feature."""
