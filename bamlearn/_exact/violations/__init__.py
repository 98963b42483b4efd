"""What to give up when no model explains every comparison."""
