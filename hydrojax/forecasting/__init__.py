"""Bayesian recursive estimation, BaRE (Thiemann et al. 2001): forecast and learn step by step."""
