"""One page that says what was found, and its parts for notebooks. Only `report` is public."""
