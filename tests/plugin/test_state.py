"""The rules of background work, with no Qt and no window."""

import queue
import threading
import warnings

import pytest
from napari.components import ViewerModel
from scenes import ratio

from napari_deshadow import DeshadowError, DeshadowWarning, remove_shadow
from napari_deshadow.io.warning_capture import collect_warnings
from napari_deshadow.plugin.layers.strokes import as_labels
from napari_deshadow.plugin.tasks.scheduler import Scheduler
from napari_deshadow.plugin.tasks.task_queue import Report, TaskQueue
from napari_deshadow.plugin.workspace.live_runs import LiveRuns
from napari_deshadow.plugin.workspace.session import Session
from napari_deshadow.plugin.workspace.status import StatusLine


@pytest.fixture
def posted():
    return queue.Queue()


def finish(lane, posted):
    while lane.busy:
        posted.get(timeout=60)()


def refuse(_):
    raise DeshadowError("No.")


@pytest.mark.parametrize("ending", [lambda _: [], refuse])
def test_only_the_newest_run_is_heard_from(posted, ending):
    scheduler, heard, yielded = Scheduler(posted.put), [], threading.Event()

    def older(progress):
        yield "older"
        yielded.set()
        yield from ending(progress)

    scheduler.submit(older, heard.append, heard.append)
    assert yielded.wait(60)
    for name in ("passed over", "newest"):
        scheduler.submit(lambda _, name=name: [name], heard.append, heard.append)
    finish(scheduler, posted)
    assert heard == ["newest"] and scheduler.activity is None


def test_a_run_whose_delivery_fails_ends_there(posted):
    scheduler, failures = Scheduler(posted.put), []
    scheduler.submit(lambda _: "ab", refuse, failures.append)
    finish(scheduler, posted)
    scheduler.submit(lambda _: [], print, print)
    finish(scheduler, posted)
    assert list(map(str, failures)) == ["No."]


def test_every_task_ends_in_one_report_in_order(posted):
    reports, go = [], threading.Event()
    tasks = TaskQueue(posted.put, reports.append)

    def cancelled(progress):
        go.wait(60)
        progress("", 0.5)

    tasks.add("One", cancelled)
    tasks.add("Two", refuse)
    tasks.add("Three", lambda _: warnings.warn("Mind.", DeshadowWarning, 1) or "Wrote.")
    tasks.add("Four", lambda _: None, refuse)
    assert tasks.activity == ("One (3 waiting)", 0)
    tasks.cancel()
    go.set()
    finish(tasks, posted)
    assert reports == [
        Report("Cancelled: One. Nothing has changed."),
        Report("Two failed. No.", failed=True),
        Report("Wrote. Mind."),
        Report("Four failed. No.", failed=True),
    ]


def test_the_papers_method_runs_while_notes_are_collected(scene):
    """scikit-learn reads the warnings filters."""
    with collect_warnings() as notes:
        remove_shadow(scene.image, scene.lit, scene.shadow, method="paper")
        warnings.warn("Mind.", DeshadowWarning, 1)
    assert notes == ["Mind."]


def test_a_session_runs_and_undoes_with_no_widget(posted, scene):
    session = Session(viewer := ViewerModel(), posted.put)
    session.choose(viewer.add_image(scene.image))
    live_runs, workspace = LiveRuns(session), session.workspace
    workspace.ensure_layer("strokes").data = as_labels(scene.lit, scene.shadow)
    viewer.layers.remove(workspace.strokes)
    assert workspace.history.undo_or_redo(redo=False)
    live_runs.run(workspace)
    finish(session.runs, posted)
    assert ratio(workspace.result.image, scene) < 0.1


def test_a_report_outlasts_the_next_message():
    line = StatusLine()
    line.report("Saved.")
    line.show_message("Running.")
    line.show_message("Done.")
    assert str(line) == "Saved.\nDone."
    line.clear_reports()
    assert str(line) == "Done."
