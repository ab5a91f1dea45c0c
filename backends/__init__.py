"""Compile a ProblemSpec for a modelling layer and solver. Nothing here knows of water."""
