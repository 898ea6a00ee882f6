"""The mathematics and its execution."""
