"""The valve placement problem: its settings, limits and candidates, and the verifier."""
