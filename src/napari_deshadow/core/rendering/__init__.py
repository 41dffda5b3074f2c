"""Adjust the relighting recipe, and apply it to full-size pixels."""
