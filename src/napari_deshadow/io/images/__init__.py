"""Photo formats, with their metadata and their sidecar files."""
