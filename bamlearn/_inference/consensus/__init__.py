"""Fitting a consensus and a few attributes; `fit.fit_consensus` is the way in."""
