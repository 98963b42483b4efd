"""Fitting a consensus and a few attributes; `fitting.fit_consensus` is the way in."""
