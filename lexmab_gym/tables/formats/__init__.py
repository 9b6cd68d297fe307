"""A reader for each format, and what readers share."""
