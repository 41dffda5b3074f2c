"""Data sets: their folder layouts, the bundled samples and the download of the paper's set."""
