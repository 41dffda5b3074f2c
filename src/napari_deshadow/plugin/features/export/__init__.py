"""Export one photo's result, or save the work on it."""
