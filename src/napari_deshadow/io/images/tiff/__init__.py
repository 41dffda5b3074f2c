"""TIFF. A file's `layout` is read apart from its pixels, and new pixels are set into it."""
