"""Crop, run and blend: the stages on overlapping tiles, for small shadows and for surveys."""
