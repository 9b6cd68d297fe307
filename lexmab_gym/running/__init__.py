"""Build agents for instances, and play their runs on threads, processes or a cluster."""
