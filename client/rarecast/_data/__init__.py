"""Reads a column of numbers from a file as people save them, or says why it is ambiguous."""

from rarecast._data.reading import Column, Layout, read_column

__all__ = ["Column", "Layout", "read_column"]
