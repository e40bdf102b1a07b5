"""Contracts with an exact value: those with nothing random, and those that never expire."""
