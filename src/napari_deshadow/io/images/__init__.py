"""Read and write photos, with their metadata and their sidecar files.

`reading` and `writing` are the entry points, and `metadata` holds what passes between them.
``formats/`` has one module for each format but TIFF, which has ``tiff/``. ``tags/`` handles the
metadata that several formats share, and ``maps/`` handles georeferenced rasters through GDAL.
"""
