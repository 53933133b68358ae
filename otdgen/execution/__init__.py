"""Where and when a job is computed: its points and blocks, memory, threads and clusters."""
