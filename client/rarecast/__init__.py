"""Distributed Monte Carlo for rare events."""
