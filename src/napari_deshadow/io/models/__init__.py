"""The networks' files: the graphs that ship with the package, and the pretrained encoders."""
