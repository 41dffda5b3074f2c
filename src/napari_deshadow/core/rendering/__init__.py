"""Adjust the relighting recipe, and apply it to full-size tiles."""

from .insets import render, render_box

__all__ = ["render", "render_box"]
