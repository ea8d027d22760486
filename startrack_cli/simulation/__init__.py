"""Simulated scenes and frames with known truth."""
