"""Read and write files: photos, marks, saved work, data sets and the networks' weights."""
