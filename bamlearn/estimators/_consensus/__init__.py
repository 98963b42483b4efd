"""The consensus model: its fit from labels, its predictions and its summary."""
