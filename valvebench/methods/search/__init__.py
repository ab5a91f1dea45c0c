"""`search`: a placement search that gives each placement its best settings."""
