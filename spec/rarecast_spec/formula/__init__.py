"""The formula language: text is parsed into a checked graph, and never executed."""
