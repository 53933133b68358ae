"""What is computed for each point, and how the points are shared among threads or a cluster."""
