"""Find the shadow from the colours under the strokes."""
