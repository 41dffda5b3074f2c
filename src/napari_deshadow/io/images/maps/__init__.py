"""Support for maps: rasters with georeferencing, no-data values and described bands.

GDAL, through the optional rasterio, is the reference for what a map means. It is asked about the
input, and again about the result, and any difference is repaired or named in a warning.
"""
