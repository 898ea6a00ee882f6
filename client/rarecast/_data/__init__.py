"""Reads a column or a table from a file as people save them, or says why it is ambiguous."""

from rarecast._data.reading import Column, FileLayout, Layout, read_column, read_table

__all__ = ["Column", "FileLayout", "Layout", "read_column", "read_table"]
