"""Instances in which the best arm depends on the case."""
