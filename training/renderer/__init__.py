"""One seeded renderer, for the training scenes and the bundled samples alike."""
