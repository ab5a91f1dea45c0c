"""An interior point method that factors each time step alone. docs/stepwise.md describes it."""
