"""The one pipeline: `resolve` turns settings into a `Task`, and `execute` solves it."""
