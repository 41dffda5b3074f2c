"""What GDAL knows of a raster, asked through the optional rasterio."""
