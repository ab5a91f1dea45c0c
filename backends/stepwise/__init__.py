"""An interior point method that factors each time step alone. docs/methods.md describes it."""
