"""Ungauged rivers: skill on unseen basins, the worth of regional priors, and the cost of training."""
