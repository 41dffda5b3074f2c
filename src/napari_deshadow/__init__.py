"""Remove shadows from photos, from two rough strokes, from a mask, or automatically.

Start with `remove_shadow`. Each stage of both methods is a public function too, from
`prepare_photo` to `render`. The subpackage ``batch`` handles folders, stacks and surveys,
``evaluation`` scores results, and ``plugin`` is the napari interface.

The public names are listed in ``__init__.pyi``, where editors find their types. Each is imported on
first use, so that importing the package is fast.
"""

import os

import lazy_loader

# Without this, ONNX Runtime stores a device id and usage events, to send them later. It reads the
# variable as it loads, and every process passes here before that, a Dask worker too.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
