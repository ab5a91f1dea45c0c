"""A compiled Newton solver for heads and flows, with sensitivities."""
