"""A design and a list of days in, a verdict out."""
