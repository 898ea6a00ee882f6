"""Speed beside a peer in the same run, and the coverage of intervals over many seeds."""
