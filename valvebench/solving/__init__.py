"""The one pipeline from settings to a `Result`."""
