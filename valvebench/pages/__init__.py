"""The text, tables and figures from which reports and pages are made."""
