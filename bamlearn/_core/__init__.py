"""Arrays, constraints and the budget: what every other layer builds on."""
