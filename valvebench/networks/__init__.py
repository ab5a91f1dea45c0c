"""EPANET models: reading, named networks, replay and export."""
