"""The design tool: valves that hold in EPANET, in a user's own model."""
