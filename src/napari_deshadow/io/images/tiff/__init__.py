"""Read and write TIFF, BigTIFF and GeoTIFF, so that a result keeps all that its original had.

tifffile encodes and decodes the pixels. The tags are copied here, byte for byte, because a file
that is rewritten by tifffile or GDAL loses the tags that they do not carry over. So a file's
structure (`layout`) is read apart from its pixels, and new pixels are later put into it.

- A photo that fits in memory is read by `reading`, and written by `writing`.
- A larger one is opened lazily by `tiled`, and written tile by tile by `streaming`.
- Both writers prepare their pages with `pages` and `overviews`, and end in `writing.write_tiff`.

These terms are used throughout:

page
    One image file directory (IFD) and its pixels. Its *id* is its offset in the original file.
segment
    One compressed tile or strip of a page.
frame
    One photo. It lies on one page, or on one page for each band.
overview
    A smaller copy of a page: a level of a pyramid, or a thumbnail.
"""
