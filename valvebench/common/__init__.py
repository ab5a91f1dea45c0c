"""Errors, validated options, registries and compilation: what every other folder needs."""
