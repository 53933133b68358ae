"""From Cython source to a loaded module, through a cache that is safe to share."""
