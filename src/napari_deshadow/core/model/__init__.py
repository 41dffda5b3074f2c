"""Check the photo, the strokes and the parameters, and make the working copy."""
