"""Find the shadow with a small network. Sizes are in pixels of the half-size grid."""
