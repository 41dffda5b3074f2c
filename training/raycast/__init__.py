"""Three-dimensional scenes, ray-cast once into buffers and lit afresh at every use."""
