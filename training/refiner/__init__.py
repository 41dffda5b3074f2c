"""Train the refiner, which corrects the gain that the measured edge gives."""
