"""Ungauged rivers: parameters that are learnt from the attributes of many gauged basins.

A neural network turns a basin's attributes into the parameters of a few copies of a model, and is trained through the
model's gradients. Several networks are trained, each without its share of the basins. Those held-out basins decide when
it stops, and show the errors to expect on a river without a gauge. `regionalize.learn` has the steps in their order.
"""
