"""The method: arrays in, arrays out. No files, no Qt, no napari."""
