"""Run a task in a child process, under a time limit and a memory limit that always hold."""
