"""Curves, file readers and simulators. Nothing here imports JAX."""
