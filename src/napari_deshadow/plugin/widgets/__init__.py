"""Controls only."""
