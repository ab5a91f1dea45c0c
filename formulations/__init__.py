"""The equations: each formulation turns a `Problem` into a `ProblemSpec`."""
