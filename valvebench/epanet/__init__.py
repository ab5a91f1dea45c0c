"""EPANET itself: its library, a model's text, edits to that, and the loop that runs it."""
