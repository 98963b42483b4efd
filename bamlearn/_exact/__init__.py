"""Solvers: integer constraints and a budget in, a checked model out. Private."""
