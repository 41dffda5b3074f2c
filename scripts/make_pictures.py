"""Make the pictures in the docs, from the bundled samples. Needs a display, or xvfb-run.

    python scripts/make_pictures.py [KITE_PHOTO]

The crop of a survey is made only if the 16-megapixel kite photo is given.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import napari
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from pointer import settle, wait

from napari_deshadow import load_sample, read_photo, remove_shadow
from napari_deshadow.batch.survey import learn_survey
from napari_deshadow.io.datasets.samples import sample_folder
from napari_deshadow.plugin.layers.strokes import as_labels

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
COMPARED = ("hand_on_page", "soft_on_brick", "leaves_on_plaster", "green_on_plaster")
TILE = (320, 214)
SURVEY_BOX = np.s_[1400:1950, 1400:2100]
FOLDER_PLACE = 5  # the photo at which the folder is shown


def before_after() -> None:
    """A real sample and its result, side by side at their own size."""
    sample = load_sample("aerial_farm")
    result = remove_shadow(sample.image, sample.lit, sample.shadow).image
    gap = np.full_like(result[:, :6], 255)
    Image.fromarray(np.hstack([sample.image, gap, result])).save(
        FOLDER / "before_after.jpg", quality=92
    )


def survey_crop(kite_photo: Path) -> None:
    """A part of the 16-megapixel kite photo and of its streamed result, at 100%."""
    image = np.asarray(read_photo(kite_photo).pixels)
    relit = learn_survey(image, auto=True).read(SURVEY_BOX)
    gap = np.full_like(relit[:, :6], 255)
    Image.fromarray(np.hstack([image[SURVEY_BOX], gap, relit])).save(
        FOLDER / "survey.jpg", quality=92
    )


def comparison() -> None:
    """One row a sample: the photo, each method's result, and the truth."""
    sheet = Image.new("RGB", (4 * (TILE[0] + 4), 26 + len(COMPARED) * (TILE[1] + 4)), "white")
    for column, title in enumerate(("rendered shadow", "paper", "refined", "truth")):
        ImageDraw.Draw(sheet).text(
            (column * (TILE[0] + 4) + 4, 2), title, "black", ImageFont.load_default(18)
        )
    for row, sample in enumerate(map(load_sample, COMPARED)):
        results = [
            remove_shadow(sample.image, sample.lit, sample.shadow, method=m).image
            for m in ("paper", "refined")
        ]
        for column, pixels in enumerate((sample.image, *results, sample.truth)):
            tile = Image.fromarray(pixels).resize(TILE, Image.Resampling.LANCZOS)
            sheet.paste(tile, (column * (TILE[0] + 4), 26 + row * (TILE[1] + 4)))
    sheet.save(FOLDER / "comparison.png", optimize=True)


def screenshots() -> None:
    """The real window, at the size of a small laptop's screen."""
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    dock, widget = viewer.window.add_plugin_dock_widget("napari-deshadow", "Remove shadow")
    viewer.open_sample("napari-deshadow", "hand_on_brick")

    def capture(name: str) -> None:
        settle(widget.controller)
        wait(300)
        viewer.reset_view()
        wait(300)
        pixels = np.asarray(viewer.screenshot(canvas_only=False, flash=False))
        Image.fromarray(pixels[..., :3]).save(FOLDER / f"{name}.png", optimize=True)

    widget.shadow.native.click()
    capture("strokes")
    widget.run.native.click()
    settle(widget.controller)
    widget.split.native.click()
    capture("plugin")
    viewer.window.remove_dock_widget(dock)
    dock, widget = viewer.window.add_plugin_dock_widget("napari-deshadow", "Step by step")
    widget.buttons["aligned_strip"].native.click()
    capture("steps")
    viewer.window.remove_dock_widget(dock)
    viewer.layers.clear()
    _, widget = viewer.window.add_plugin_dock_widget("napari-deshadow", "Remove shadow")
    widget.controller.folders.open(sample_folder() / "image")
    for number in range(FOLDER_PLACE):
        if number:
            widget.folder.next.native.click()
        settle(widget.controller)
        sample = load_sample(widget.controller.folders.browser.photos[number].stem)
        widget.controller.workspace.strokes.data = as_labels(sample.lit, sample.shadow)
    capture("folder")
    viewer.close()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    before_after()
    comparison()
    if len(sys.argv) > 1:
        survey_crop(Path(sys.argv[1]))
    with TemporaryDirectory() as scratch:  # the pictures must not show the user's own work
        os.environ["DESHADOW_AUTOSAVE_FOLDER"] = scratch
        os.environ["DESHADOW_PREFERENCES"] = f"{scratch}/preferences.json"
        screenshots()
