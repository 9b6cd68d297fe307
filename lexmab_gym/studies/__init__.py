"""Compare agents into a result folder, and open one again."""
