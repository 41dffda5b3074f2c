"""One photo format a file, each with a `decode` and, if it can be written, an `encode`."""
