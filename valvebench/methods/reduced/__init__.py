"""Optimal settings for a fixed placement, in the space of the valve losses alone."""
