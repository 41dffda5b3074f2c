"""Measure how much light the shadow takes, at its edge and then at every pixel."""
