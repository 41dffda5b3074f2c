"""What a user makes and keeps: strokes, saved work, autosaves, presets and preferences."""
