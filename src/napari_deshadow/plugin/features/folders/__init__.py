"""Go through a folder of photos, one at a time, and search or export them all."""
