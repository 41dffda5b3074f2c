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
from scipy.ndimage import gaussian_filter, shift

from napari_deshadow import load_sample, read_photo, remove_shadow
from napari_deshadow.batch import remove_in_stack
from napari_deshadow.batch.survey import learn_survey
from napari_deshadow.io.datasets.samples import sample_folder

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
COMPARED = ("hand_on_page", "soft_on_brick", "leaves_on_plaster", "green_on_plaster")
TILE = (320, 214)
SURVEY_BOX = np.s_[1400:1950, 1400:2100]
TUTORIAL_SAMPLE = "aerial_trees"
GAP = 6  # pixels of white between the parts of a picture
DRIFT = 70  # pixels by which the shadow moves from one frame to the next


def save_grid(name: str, *rows: list[np.ndarray]) -> None:
    """Save rows of equally sized RGB pictures as one JPEG."""
    padding = ((0, GAP), (0, GAP), (0, 0))
    padded = [np.hstack([np.pad(it, padding, constant_values=255) for it in row]) for row in rows]
    Image.fromarray(np.vstack(padded)[:-GAP, :-GAP]).save(FOLDER / f"{name}.jpg", quality=92)


def before_and_after() -> None:
    """Samples beside their results, at their own size."""
    for name, sample_name in (("before_after", "aerial_farm"), ("page", "hand_on_page")):
        sample = load_sample(sample_name)
        result = remove_shadow(sample.image, sample.lit, sample.shadow)
        save_grid(name, [sample.image, result.image])
    image = load_sample("aerial_trees").image
    result = remove_shadow(image, auto=True)
    save_grid("field", [image, result.image])
    matte = np.dstack([np.uint8(255 * result.matte)] * 3)
    save_grid("scripting", [image, matte, result.image])


def time_lapse() -> None:
    """Three frames in which a sample's rendered shadow drifts, above their results."""
    sample = load_sample("person_on_concrete")
    scale = gaussian_filter((sample.image + 1.0) / (sample.truth + 1.0), (1, 1, 0))
    frames = [sample.image]
    for number in (1, 2):
        moved = shift(scale, (0, number * DRIFT, 0), order=0, mode="nearest")
        frames.append(np.clip(sample.truth * moved, 0, 255).astype(np.uint8))
    relit, _ = remove_in_stack(np.stack(frames), {0: {"lit": sample.lit, "shadow": sample.shadow}})
    save_grid("time_lapse", frames, list(relit))


def survey_crop(kite_photo: Path) -> None:
    """A part of the 16-megapixel kite photo and of its streamed result, at 100%."""
    image = np.asarray(read_photo(kite_photo).pixels)
    save_grid("survey", [image[SURVEY_BOX], learn_survey(image, auto=True).read(SURVEY_BOX)])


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
    _, widget = viewer.window.add_plugin_dock_widget("napari-deshadow", "Remove shadow")
    viewer.open_sample("napari-deshadow", TUTORIAL_SAMPLE)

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
    widget.split.native.click()
    widget.controller.run(steps=True)
    settle(widget.controller)
    widget.controller.workspace.outputs.get("matte").visible = True
    capture("steps")
    viewer.layers.clear()
    widget.controller.folders.open(sample_folder() / "real" / "image")
    settle(widget.controller)
    widget.find.native.click()
    settle(widget.controller)
    widget.folder.next.native.click()
    capture("folder")
    viewer.close()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    before_and_after()
    time_lapse()
    comparison()
    if len(sys.argv) > 1:
        survey_crop(Path(sys.argv[1]))
    with TemporaryDirectory() as scratch:  # the pictures must not show the user's own work
        os.environ["DESHADOW_AUTOSAVE_FOLDER"] = scratch
        os.environ["DESHADOW_PREFERENCES"] = f"{scratch}/preferences.json"
        screenshots()
