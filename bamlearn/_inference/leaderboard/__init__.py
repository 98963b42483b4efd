"""What the population prefers, estimated from the comparisons alone."""
