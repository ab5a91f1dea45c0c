"""The valve placement problem, its algebraic forms and the verifier."""
