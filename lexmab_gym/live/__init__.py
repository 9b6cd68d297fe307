"""For those who do not know the true means: `decide` and `Router`."""
