"""Find where the shadow is."""
