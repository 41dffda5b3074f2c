"""Convert between napari's layers and arrays, and work around napari's faults.

The plugin supports napari 0.6 and newer. Each workaround names the version whose behaviour it
describes. "napari 0.9" does not mean that older versions are free of the fault.
"""
