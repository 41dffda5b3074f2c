"""Array routines that know nothing of shadows."""
