"""`prove`: lower bounds, from the time steps solved one by one."""
