"""Turn users' files into typed columns. Nothing here knows of bandits."""
