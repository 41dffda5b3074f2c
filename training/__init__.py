"""Render shadows, and train the network that finds them. Not part of the wheel."""
