"""Go through a folder of photos."""
