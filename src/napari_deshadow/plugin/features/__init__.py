"""What the widgets can do. No feature imports another, or the session."""
