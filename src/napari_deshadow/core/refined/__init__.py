"""The stages that ``method="refined"`` swaps into the pipeline.

Sizes are in pixels of the working copy, unless a module says otherwise. Contrasts are in log
units. A *step* is log(lit) - log(shadow), one value a band; its *depth* is the mean over bands.
"""
