"""What algorithms are written with. Nothing here is public."""
