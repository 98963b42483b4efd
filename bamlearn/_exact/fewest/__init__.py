"""An exact model with the fewest attributes."""
