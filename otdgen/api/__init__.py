"""The public functions: each checks its arguments, runs a job and wraps what it gives."""
