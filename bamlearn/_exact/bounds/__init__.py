"""Lower bounds on the number of attributes, and their certificates. Private."""
