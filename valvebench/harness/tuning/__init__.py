"""Search a study's space of solver settings with Optuna."""
