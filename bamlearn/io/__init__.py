"""Reading preferences, and saving and loading models. Use the names in `bamlearn`."""
