"""Open every widget and a sample from an installed copy, through its manifest."""

import sys

import npe2
from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication

import napari_deshadow
from napari_deshadow.io.datasets.samples import sample_folder
from napari_deshadow.plugin import remove_in_viewer

assert napari_deshadow.__file__.startswith(sys.prefix), napari_deshadow.__file__
assert str(sample_folder()).startswith(sys.prefix), sample_folder()
application = QApplication([])
manager = npe2.PluginManager.instance()
manager.discover()
viewer = ViewerModel()
viewer.open_sample("napari-deshadow", "hand_on_brick")
for entry in manager.get_manifest("napari-deshadow").contributions.widgets:
    widget = entry.get_callable()(viewer)
    assert widget.photo.value is viewer.layers["hand on brick"]
    widget.close()
result = remove_in_viewer(viewer, viewer.layers["hand on brick"])
assert result.image.mean() > viewer.layers["hand on brick"].data.mean()
print("The installed copy works.")
