"""Seeded, independent streams of random numbers, drawn a block at a time."""

from rarecast_workers.streams.stream import Stream

__all__ = ["Stream"]
