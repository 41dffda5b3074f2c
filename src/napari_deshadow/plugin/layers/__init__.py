"""Layers to arrays and back. Every napari workaround lives here."""
