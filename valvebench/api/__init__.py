"""The public functions, which join the core to the benchmark and to the design tool."""
