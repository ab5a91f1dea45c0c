"""Statistics and reports over stored runs."""
