"""The missing half of a model whose has or cares is known."""
