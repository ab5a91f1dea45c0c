"""The valvebench command."""
