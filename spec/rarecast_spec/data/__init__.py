"""Reads data from files as people save them, or from Python, or says why it is ambiguous."""

from rarecast_spec.data.layout import FileLayout, Layout
from rarecast_spec.data.observations import Observations
from rarecast_spec.data.reading import Column, read_column, read_table
from rarecast_spec.data.sources import read_observations
from rarecast_spec.data.text import Upload

__all__ = [
    "Column",
    "FileLayout",
    "Layout",
    "Observations",
    "Upload",
    "read_column",
    "read_observations",
    "read_table",
]
