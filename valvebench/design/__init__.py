"""From a placement to a model that holds in EPANET: settings, check, repair and export."""
