"""A seeded person does anything, in any order, in the real window.

DESHADOW_STEPS and DESHADOW_SEED give a longer or another run. A failure prints the last steps.
"""

import os
import random
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.layers import Image
from napari.layers._layer_actions import _split_rgb
from pointer import drag, wait
from qtpy.QtTest import QTest
from scenes import disc, load, save, synthetic_scene

from napari_deshadow import DeshadowError, Preset, load_work, remove_shadow
from napari_deshadow.batch import remove_in_stack
from napari_deshadow.core.model.marks import Marks
from napari_deshadow.core.model.parameters import Parameters
from napari_deshadow.io.images.metadata import Metadata, PhotoFile
from napari_deshadow.io.project.work import Work
from napari_deshadow.plugin.layers.channels import channels_of, first_channel_of
from napari_deshadow.plugin.layers.tags import file_of
from napari_deshadow.plugin.main_widget import RemoveShadowWidget
from napari_deshadow.plugin.score_widget import ScoreWidget
from napari_deshadow.plugin.steps_widget import StepsWidget
from napari_deshadow.plugin.widgets import dialogs
from napari_deshadow.plugin.widgets.keys import KEYS
from napari_deshadow.plugin.workspace.capture import capture_marks
from napari_deshadow.plugin.workspace.focus import is_photo
from napari_deshadow.plugin.workspace.workspace import workspace_on

STEPS = int(os.getenv("DESHADOW_STEPS", "75"))
SEEDS = [int(seed) for seed in os.getenv("DESHADOW_SEED", "0 1").split()]
SHAPE = (213, 320)
WEIGHTS = {
    "stroke": 12, "erase": 3, "undo": 6, "retouch": 8, "paint_mask": 3, "setting": 10,
    "hold_key": 1, "one_step": 2, "score": 1, "toggle_layer": 7, "delete_layer": 5, "bin": 1,
    "open_photo": 4, "switch_photo": 4, "close_photo": 2, "move_slider": 2, "browse": 3, "save": 3,
    "export": 3, "export_all": 1, "open_work": 1, "reopen_widgets": 1, "run": 5, "button": 8,
    "reorder": 4, "split_channels": 2, "naparis_save": 3, "bin_some": 2,
}  # fmt: skip
IN_A_HURRY = 0.25  # the chance that a step comes before the last one's work is done


def marks_of(workspace):
    """Each kind of a photo's marks, as an array that is 0 where there are none."""
    layers = {"strokes": workspace.strokes, "retouch": workspace.retouch}
    marks = {role: layer.data.copy() for role, layer in layers.items() if layer is not None}
    workspace.display.read_mask_edits()
    edits = workspace.display.edits
    return marks | {frame: it.values for frame, it in edits.items() if it.values is not None}


def holds(marks, earlier):
    """Whether none of the earlier marks is missing."""
    return all(((old == 0) | (old == marks.get(kind, 0))).all() for kind, old in earlier.items())


class Person:
    """Each method named in WEIGHTS is a step. It gives True if a fresh result must follow."""

    def __init__(self, bench, folder, seed):
        self.bench, self.viewer, self.folder = bench, bench.viewer, folder
        self.shared = set()
        """Files whose autosave the layers on show do not tell."""
        self.random, self.counts = random.Random(seed), Counter()
        self.owed, self.works, self.remembered, self._fresh = {}, [], {}, (None, None)
        images = [
            synthetic_scene(
                disc(SHAPE, 105, 200, 45) | disc(SHAPE, 40, 90 + 9 * n, 20), seed=n
            ).image
            for n in range(5)
        ]
        self.files = [save(folder / "a.png", images[0]), save(folder / "b.png", images[1][..., 0])]
        self.files.append(folder / "stack.tif")
        tifffile.imwrite(self.files[-1], np.stack(images[2:4]), photometric="rgb")
        for number in (2, 3, 4):
            save(folder / "browser" / f"{number}.png", images[number])
        self._open_others()

    def _open_others(self):
        self.steps, self.scorer = (self.bench.open(kind) for kind in (StepsWidget, ScoreWidget))

    @property
    def widget(self):
        return self.bench.widget

    @property
    def workspace(self):
        return self.bench.controller.workspace

    def _frame(self):
        photo = self.widget.photo.value
        return (int(self.viewer.dims.point[0]),) if photo.ndim == 3 else ()

    def _labels(self, role="strokes"):
        strokes = getattr(self.workspace, role)
        return np.zeros(SHAPE, np.uint8) if strokes is None else strokes.data[self._frame()].copy()

    def _pixels(self, output=None):
        """The chosen photo, or an output of it, with any channels put together."""
        layers = self.workspace.plane().layers
        if output:
            count, layers = len(layers), self.workspace.outputs.layers([output])
            if len(layers) != count:  # there is none, or the person has deleted a channel of it
                return None
        return np.stack([x.data for x in layers], axis=-1) if layers[1:] else layers[0].data

    def fresh_result(self):
        """From the layers and the controls alone; only mask edits have no other record."""
        widget, labels, frame = self.widget, self._labels(), self._frame()
        image, auto = self._pixels()[frame], widget.find.native.isChecked()
        names = ("strength", "warmth", "noise_reduction", "marked_only", "detector")
        preset = Preset(
            widget.method.value, Parameters(**{n: getattr(widget, n).value for n in names})
        )
        edits = capture_marks(self.workspace, self.workspace.plane()).edits
        brushed, teacher = self._labels("retouch"), None
        brushes = {"touch_up": brushed == 1, "restore": brushed == 2}
        if frame and brushed.any() and not (auto or {1, 2} <= set(labels.flat)):
            teacher = self._teacher(1 - frame[0])
        arrays = image, labels, edits, brushed, teacher and teacher["lit"] + 2 * teacher["shadow"]
        key = preset, auto, teacher and teacher["auto"]
        key += tuple(x is not None and x.tobytes() for x in arrays)
        if key != self._fresh[0]:
            try:
                if teacher:
                    marks = {1 - frame[0]: teacher, frame[0]: brushes}
                    relit, failed = remove_in_stack(self._pixels(), marks, **preset.options)
                    result = None if frame[0] in failed else relit[frame]
                elif edits is None:
                    result = remove_shadow(
                        image, labels == 1, labels == 2, auto=auto, **brushes, **preset.options
                    ).image
                else:
                    frame_marks = Marks(labels == 1, labels == 2, auto=auto, **brushes).with_edits(
                        edits
                    )
                    work = Work.of_frames(Path(), preset, {(): frame_marks}, {})
                    result = work.replay(PhotoFile(image, Metadata())).image
                self._fresh = key, result
            except DeshadowError:
                self._fresh = key, None
        return self._fresh[1]

    def _teacher(self, frame):
        strokes, auto = self.workspace.strokes, (frame,) in self.workspace.auto
        labels = np.zeros(SHAPE) if strokes is None else strokes.data[frame]
        marks = {"lit": labels == 1, "shadow": labels == 2, "auto": auto}
        return marks if auto or {1, 2} <= set(labels.flat) else None

    def _drag(self, rows, columns):
        self.viewer.reset_view()
        ends = [(self.random.uniform(*rows), self.random.uniform(*columns)) for _ in range(2)]
        drag(self.viewer, *ends, moves=2)

    def stroke(self):
        if self.workspace is None:
            return self.open_photo()
        before = self._labels()
        missing = [name for name, n in (("lit", 1), ("shadow", 2)) if n not in before]
        for name in missing or [self.random.choice(["lit", "shadow"])]:
            getattr(self.widget, name).native.click()
            place = ((90, 200), (10, 120)) if name == "lit" else ((80, 130), (175, 225))
            self._drag(*(((0, 212), (0, 319)) if self.random.random() < 0.1 else place))
        return (self._labels() != before).any()

    def erase(self):
        self.widget.eraser.native.click()
        self._drag((80, 130), (10, 225))

    def retouch(self):
        if self.workspace is None:
            return self.open_photo()
        button = getattr(self.widget.tools, self.random.choice(["touch_up", "restore"]))
        before = self._labels("retouch")
        button.native.click()
        if button.native.isChecked():
            self._drag((20, 150), (60, 260))
        return (self._labels("retouch") != before).any()

    def undo(self):
        name = self.random.choice(["undo", "undo", "redo"])
        if self.random.random() < 0.3:  # as a script would, behind the plugin's back
            getattr(self.viewer.layers.selection.active, name, int)()
        else:
            getattr(self.widget.tools, name).native.click()

    def paint_mask(self):
        self.widget.edit_mask.native.click()
        if self.widget.edit_mask.native.isChecked():
            self._drag((20, 150), (80, 260))

    def setting(self):
        name, values = self.random.choice(
            [
                ("strength", [0.3, 1.0, 1.3]),
                ("warmth", [-0.5, 0, 0.5]),
                ("noise_reduction", [0, 1, 2]),
                ("marked_only", [False, True]),
                ("method", ["refined", "refined", "paper"]),
                ("detector", ["network", "colour"]),
                ("live", [True, True, True, False]),
                ("show_steps", [False, False, True]),
            ]
        )
        getattr(self.widget, name).value = self.random.choice(values)

    def run(self):
        self.widget.run.native.click()
        return "always"

    def button(self):
        names = ["compare", "compare", "split", "find", "afresh", "cancel", "all_frames", "lit"]
        getattr(self.widget, name := self.random.choice(names)).native.click()
        self.note(name)

    def hold_key(self):
        for send in (QTest.keyPress, QTest.keyRelease):
            self.bench.key(KEYS["hold"], send)
            wait(self.random.choice([1, 100]))

    def one_step(self):
        self.random.choice(list(self.steps.buttons.values())).native.click()

    def score(self):
        self.bench.answer(self.files[0])
        (self.scorer.run if self.scorer.truth.value else self.scorer.open).native.click()

    def _any_layer(self):
        layer = self.random.choice(self.viewer.layers) if len(self.viewer.layers) else None
        self.note(layer and layer.name)
        return layer

    def toggle_layer(self):
        if (layer := self._any_layer()) is not None:
            layer.visible = not layer.visible

    def delete_layer(self):
        if (layer := self._any_layer()) is not None:
            self._delete([layer])

    def bin_some(self):
        if len(self.viewer.layers) > 3:
            self._delete(self.random.sample(list(self.viewer.layers), 3))

    def _delete(self, layers):
        for path in map(file_of, filter(channels_of, layers)):  # what is left is another photo
            self.shared.add(path)
            self.remembered.pop(path, None)
        self.viewer.layers.selection = set(layers)
        self.viewer.layers.remove_selected()

    def reorder(self):
        layers = self.viewer.layers
        if (layer := self._any_layer()) is not None:
            layers.move(layers.index(layer), self.random.randint(0, len(layers)))

    def split_channels(self):
        photos = [x for x in self.viewer.layers if is_photo(x) and x.rgb]
        if photos and len(self.viewer.layers) < 12:
            self.viewer.layers.selection.active = self.random.choice(photos)
            _split_rgb(self.viewer.layers)
            self.counts["photos split"] += 1

    def naparis_save(self):
        self.bench.settle()
        result = self.workspace and self.workspace.outputs.get("result")
        others = [x for x in self.viewer.layers if is_photo(x)]
        self.counts["files"] += 1
        path = self.folder / f"file{self.counts['files']}"
        if result and self.random.random() < 0.8:
            expected = self._exportable()
            try:
                self.bench.save_selected(path := path.with_suffix(".png"), result)
            except OSError as refusal:
                assert not path.exists() and (expected[0] is None or self._frame()), refusal
                return
            assert any(np.array_equal(load(path), pixels) for pixels in expected)
            self.counts["results saved by napari"] += 1
        elif others:
            layer = self.random.choice(others)
            self.bench.save_selected(path := path.with_suffix(".tif"), layer)
            np.testing.assert_array_equal(tifffile.imread(path), layer.data)

    def bin(self):
        self.viewer.layers.select_all()
        self.viewer.layers.remove_selected()

    def open_photo(self):
        path = self.random.choice(self.files)
        if len(self.viewer.layers) > 16 or path in map(file_of, self.viewer.layers):
            return self.close_photo()
        self.bench.settle()
        self.note(path.name)
        expected = self.remembered.get(path)
        if path.suffix == ".tif" or self.random.random() < 0.5:
            self.viewer.open(path)
        else:
            self.bench.choose("open", path)
        self.bench.settle()
        assert file_of(self.widget.photo.value) == path
        self.shared.discard(path)
        if expected is not None and expected.any():
            np.testing.assert_array_equal(self.workspace.strokes.data, expected)
            self.counts["recoveries checked"] += 1

    def switch_photo(self):
        photos = [x for x in self.bench.controller.photos() if is_photo(x)]
        if photos:
            self.widget.photo.value = self.random.choice(photos)

    def close_photo(self):
        if self.workspace:
            self.viewer.layers.selection = set(self.workspace.managed_layers())
            self.viewer.layers.remove_selected()

    def move_slider(self):
        if self.viewer.dims.ndim == 3:
            self.viewer.dims.set_point(0, 1 - self.viewer.dims.point[0])

    def browse(self):
        controls = self.widget.folder
        if self.bench.controller.folders.browser is None:
            self.bench.answer(self.folder / "browser")
            self.widget.open_folder.native.click()
        else:
            self.random.choice(
                [controls.previous, controls.next] * 3 + [controls.close, controls.find_all]
            ).native.click()

    def _write(self, button, ending, expect):
        self.bench.controller.choose_photo_in_view()
        if self.workspace:
            self.counts["files"] += 1
            self.bench.answer(path := self.folder / f"file{self.counts['files']}{ending}")
            expected, queued = expect(), len(self.bench.controller.files._queue)
            button.native.click()
            if len(self.bench.controller.files._queue) > queued:
                self.owed[path] = expected

    def save(self):
        self._write(
            self.widget.save,
            ".deshadow",
            lambda: (self._frame(), self._labels(), self._labels("retouch")),
        )

    def _exportable(self):
        stack = self.workspace.display.stack
        results = [self.fresh_result(), *([stack.pixels[self._frame()]] if stack else [])]
        if len(self.workspace.plane().layers) == 2:  # a PNG holds the first, and Export says so
            return [None if pixels is None else pixels[..., 0] for pixels in results]
        return results

    def export(self):
        self._write(self.widget.export, ".png", self._exportable)

    def export_all(self):
        self.counts["files"] += 1
        self.bench.answer(self.folder / f"all{self.counts['files']}")
        self.widget.folder.export_all.native.click()

    def open_work(self):
        if self.works and len(self.viewer.layers) < 16:
            opened = file_of(self.viewer.open(self.random.choice(self.works), plugin=None)[0])
            self.shared.add(opened)  # it is autosaved only once it is changed
            self.remembered.pop(opened, None)

    def reopen_widgets(self):
        for widget in list(self.bench.widgets):
            self.bench.close(widget)
        self.bench.widget = self.bench.open(RemoveShadowWidget)
        self._open_others()

    def note(self, text):
        print(f"    {text}")

    def take_step(self):
        self.remember()
        (name,) = self.random.choices(list(WEIGHTS), list(WEIGHTS.values()))
        print(name)
        before = {workspace: marks_of(workspace) for workspace in self._workspaces()}
        due = getattr(self, name)()
        for workspace in self._workspaces() if name != "undo" else ():
            if workspace in before and not holds(marks_of(workspace), before[workspace]):
                self.check_undo(workspace, before[workspace], presses=2 if name == "stroke" else 1)
                due = None if workspace is not self.workspace else due
        self.remember()  # a folder's photo may take this one's place before the next step
        return due

    def _workspaces(self):
        return list(filter(None, map(workspace_on, self.viewer.layers)))

    def check_undo(self, workspace, before, presses):
        """Marks have gone. Undo must bring them all back, and Redo take them away again."""
        self.note("marks have gone")
        after, tools = marks_of(workspace), self.widget.tools
        self.widget.photo.value = workspace.photo
        count = 0
        while not holds(marks_of(workspace), before):
            assert count < presses, "Undo did not bring the marks back"
            tools.undo.native.click()
            count += 1
        for _ in range(count):
            tools.redo.native.click()
        assert holds(marks_of(workspace), after) and holds(after, marks_of(workspace))
        self.counts["losses undone"] += 1

    def remember(self):
        if self.workspace and (path := file_of(self.workspace.photo)) in self.files:
            if [file_of(x) for x in self.viewer.layers if is_photo(x)].count(path) > 1:
                self.shared.add(path)
            strokes = None if path in self.shared else self.workspace.strokes
            self.remembered[path] = None if strokes is None else strokes.data.copy()

    def check_files(self):
        reports = " ".join(report.text for report in self.bench.reports)
        assert not re.search(r"[a-z](Error|Exception):", reports + self.bench.status), reports
        for path, expected in self.owed.items():
            assert path.name in reports, "a file job ended in no report"
            assert path.exists() == bool(re.search(f"(Saved|Exported) {path.name}", reports))
            if path.exists() and path.suffix == ".png":
                assert any(np.array_equal(load(path), result) for result in expected)
            elif path.exists():
                self.works.append(path)
                if expected[1].any():
                    frame_marks = load_work(path).frames[expected[0]]
                    np.testing.assert_array_equal(
                        frame_marks.lit + 2 * frame_marks.shadow, expected[1]
                    )
                if expected[2].any():
                    frame_marks = load_work(path).frames[expected[0]]
                    for label, area in enumerate((frame_marks.touch_up, frame_marks.restore), 1):
                        assert np.all((expected[2] == label) == (False if area is None else area))
            self.counts["files checked"] += path.exists()
        for count, place in re.findall(r"Exported (\d+) of \d+ photos to (\S+)\.", reports):
            assert len(list(Path(place).iterdir())) == int(count)
        self.owed.clear()
        self.bench.reports.clear()

    def check_view(self, due):
        workspace, live = self.workspace, self.widget.live.value
        assert self.widget.photo.value is (workspace and workspace.photo)
        if workspace is None:
            return
        own = workspace.managed_layers()
        pictures = [x for x in self.viewer.layers if isinstance(x, Image) and x.visible]
        photos = [x for x in pictures if x in own or is_photo(first_channel_of(x))]
        assert not photos or photos[-1] in own, f"{photos[-1].name} is in view"
        result, frame = workspace.outputs.get("result"), self._frame()
        if result is not None and frame and result.translate[0] != frame[0]:
            result = None
        due = due == "always" or (due and live)
        if due and self.fresh_result() is not None:
            assert result is not None and result.visible, self.bench.status
        if result is not None and (live or due) and (pixels := self._pixels("result")) is not None:
            assert self.fresh_result() is not None, "a result outlived its strokes"
            np.testing.assert_array_equal(pixels[(0,) * len(frame)], self.fresh_result())
            self.counts["results checked"] += 1


@pytest.mark.filterwarnings("ignore::napari_deshadow.DeshadowWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_anything_in_any_order(bench, qtbot, tmp_path, monkeypatch, seed):
    monkeypatch.setattr(dialogs, "ask_to_replace", lambda *_: True)
    person = Person(bench, tmp_path, seed)
    with qtbot.captureExceptions() as exceptions:
        for number in range(STEPS):
            print(f"{number}: ", end="")
            while person.random.random() < IN_A_HURRY:
                person.take_step()
                wait(person.random.choice([0, 20, 200]))
            due = person.take_step()
            bench.settle()
            assert not exceptions, exceptions
            person.check_files()
            person.check_view(due)
    print(dict(person.counts))
    assert person.counts["results checked"] > STEPS / 5
    assert person.counts["losses undone"] > STEPS / 100
