"""Adjust the relighting recipe, and apply it to full-size tiles."""

from .tiles import render

__all__ = ["render"]
