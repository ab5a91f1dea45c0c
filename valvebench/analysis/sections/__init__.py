"""The sections of a report. Each function yields nothing where the study has no data for it."""
