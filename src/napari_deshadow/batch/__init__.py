"""Many photos, on Dask."""
