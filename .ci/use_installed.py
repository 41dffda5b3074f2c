"""Check an installed copy: the result of its command, and every widget of its manifest."""

import sys

import npe2
from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication

import napari_deshadow
from napari_deshadow.io.datasets.samples import sample_folder
from napari_deshadow.plugin import remove_in_viewer

assert napari_deshadow.__file__.startswith(sys.prefix), napari_deshadow.__file__
assert str(sample_folder()).startswith(sys.prefix), sample_folder()

# The command has relit a real sample without strokes. Its shadow stroke must now be much brighter.
sample = napari_deshadow.load_sample("aerial_farm")
relit = napari_deshadow.read_photo("out.png").pixels
assert relit[sample.shadow].mean() > 1.5 * sample.image[sample.shadow].mean()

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
