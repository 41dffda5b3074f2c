"""Work in the background: the run scheduler and the file queue."""
