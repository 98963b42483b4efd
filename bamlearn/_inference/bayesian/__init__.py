"""The posterior of the Bayesian model: its priors, its sampler and its predictions."""
