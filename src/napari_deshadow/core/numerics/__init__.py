"""General array routines: resampling, morphology, a Poisson solver, Numba kernels and threads.

Nothing in this package knows about shadows.
"""
