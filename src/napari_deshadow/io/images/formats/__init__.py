"""The decoders and encoders of the photo formats other than TIFF.

Libraries compress and decompress the pixels. These modules add the metadata, through two functions:

``decode(data, name, max_pixels) -> PhotoFile``
    ``data`` is the whole file, and ``name`` is its path, for messages. A picture with more than
    ``max_pixels`` pixels is refused before it is decoded. The pixels are (H, W) or (H, W, C), and
    `Metadata.orientation` has not yet been applied to them. A damaged file may raise any exception,
    which `open_for_decoding` in `reading` turns into a `DeshadowError`.

``encode(pixels, metadata, lost) -> bytes``
    `capabilities` has already fitted the pixels and the metadata to the format. If a part still
    cannot be kept, its label is appended to the list ``lost``. The result is the whole file.
"""
