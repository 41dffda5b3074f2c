"""Remove a sample's shadow, save before and after side by side, and open napari on it."""

import os
import sys

import numpy as np

from napari_deshadow import DeshadowError, load_network, load_sample, remove_shadow, write_photo

SAMPLE = "aerial_farm"


def main(path: str) -> None:
    """Write the picture; then, if there is a display, open the viewer."""
    print("Getting the network ready. Its encoders, 135 MB, are downloaded the first time.")
    try:
        load_network()
    except DeshadowError as error:
        print(error)
    sample = load_sample(SAMPLE)
    result = remove_shadow(sample.image, sample.lit, sample.shadow)
    write_photo(path, np.hstack([sample.image, result.image]), overwrite=True)
    print(f"Wrote {path}: before on the left, after on the right.")
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        print("There is no display, so napari stays closed.")
        return
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-deshadow", SAMPLE)
    _, widget = viewer.window.add_plugin_dock_widget("napari-deshadow", "Remove shadow")
    widget.controller.run()
    napari.run()


if __name__ == "__main__":
    main(sys.argv[1])
