"""Approximate Bayesian computation: samplers that compare signatures, and need no likelihood."""
