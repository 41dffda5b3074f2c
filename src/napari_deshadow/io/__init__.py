"""Files: photos, strokes, presets, saved work and data-set folders."""
