"""From users' tables, labels and parameters to integer codes."""
