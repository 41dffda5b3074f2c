"""Read and write what a user makes: strokes, saved work, autosaves, presets and preferences."""
