"""Hold each photo's marks, settings and history, and run the pipeline when they change.

Nothing here needs Qt. A change reaches the screen in this order:

1. `session.Session` knows which photo is chosen. When one of its layers changes, it asks for a
   *check* on the next turn of the event loop.
2. In the check, `live_runs.LiveRuns` captures the photo's `workspace.Workspace` in a
   `runs.Request`, and compares that with the last one.
3. If they differ, `engine.Engine` runs the request in a worker thread, and yields `runs.Delivery`
   objects. A survey has `survey_runs.SurveyEngine` instead.
4. On the GUI thread, `display.Display` puts each delivery into the output layers.

While a brush is down, `live_preview.LivePreview` takes the place of the checks. Its runs are called
*drafts*.
"""
