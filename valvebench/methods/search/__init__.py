"""`search`: a placement search over settings optimised in the reduced space."""
