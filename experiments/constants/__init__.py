"""Fitting the constants of the engines again."""
