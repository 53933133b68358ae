"""What the plots of all kinds of result share. It knows records, not results, and needs no display."""
