"""Measure shadow removal."""
