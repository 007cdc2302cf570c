"""Approximate Bayesian computation (ABC): samplers that compare signatures, and need no likelihood.

A *simulation* is a model run with a fresh draw of the error model added. Its *distances* say how far each of its
signatures falls from the target. The ABC posterior is the prior, restricted to the parameters whose simulation came
within a *tolerance* of the targets.
"""
