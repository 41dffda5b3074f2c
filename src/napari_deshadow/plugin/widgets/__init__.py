"""The dock widgets and their controls. They hold no logic, and act through the controller."""
