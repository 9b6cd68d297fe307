"""The records that runs produce, and their folder on disk."""
