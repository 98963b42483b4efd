"""What the Bayesian and the consensus model share: features, leaderboards and net effects."""
