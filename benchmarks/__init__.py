"""The ASV and pytest-benchmark suites, and the project's speed targets."""
