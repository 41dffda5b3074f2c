"""Remove a shadow from a photo with two rough strokes.

The public names are listed in ``__init__.pyi``, where editors find their types. Each loads on
first use, so that importing the package costs nothing.
"""

import os

import lazy_loader

# ONNX Runtime reads this as it loads. Otherwise it stores a device id and usage events, to send.
# Every process that runs our code comes by here first, a Dask worker too.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
