"""The posterior of Boolean attribute models, sampled in one of two ways.

`bits` learns which alternative has what, bit by bit. `graded` takes the attributes from the
alternatives' features, and learns how much each voter cares.
"""
