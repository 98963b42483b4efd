"""The scikit-learn estimators. Use the names in `bamlearn`."""
