"""Head loss laws, and a compiled Newton solver for heads and flows, with sensitivities."""
