"""Look closer at shadows that are small for their photo, each in a window of its own."""
