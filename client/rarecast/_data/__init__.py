"""Reads data from files as people save them, or from Python, or says why it is ambiguous."""

from rarecast._data.layout import FileLayout, Layout
from rarecast._data.observations import Observations
from rarecast._data.reading import Column, read_column, read_table
from rarecast._data.sources import read_observations

__all__ = [
    "Column",
    "FileLayout",
    "Layout",
    "Observations",
    "read_column",
    "read_observations",
    "read_table",
]
