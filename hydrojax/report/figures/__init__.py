"""Figures of plain arrays. Nothing here imports JAX, so a helper process can draw them."""
