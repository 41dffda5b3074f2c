"""Write one photo's result or its saved work."""
