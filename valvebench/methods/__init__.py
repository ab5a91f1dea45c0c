"""Sequences of solves that end in a valve placement."""
