"""The classes that agents inherit from: `agent`, then `bandit`, then one for each family."""
