"""Seeded, independent streams of random numbers, drawn a block at a time."""

from rarecast_workers.streams.stream import Stream, seed_from

__all__ = ["Stream", "seed_from"]
