"""What is said of a design: its export, schedule, payback, advice and page."""
