"""Models of noisy preferences, fitted for prediction rather than proof."""
