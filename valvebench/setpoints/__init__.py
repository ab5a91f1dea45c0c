"""The best settings for a placement, found from the valves' head losses alone."""
