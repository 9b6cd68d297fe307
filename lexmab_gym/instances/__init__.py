"""The ground truth: the order, instances, built-ins, rewards, and the replay of a table."""
