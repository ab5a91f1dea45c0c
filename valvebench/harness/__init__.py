"""Studies, isolated runs and the result store."""
