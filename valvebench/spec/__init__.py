"""`ProblemSpec`, and what a formulation and a backend must offer."""
