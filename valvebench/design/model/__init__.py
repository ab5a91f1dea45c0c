"""A model's text with valves or other days written into it, and EPANET's runs of that."""
