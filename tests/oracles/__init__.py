"""Judges that share no code with valvebench, and the campaigns that set them against it."""
