"""Input checks, escaping and atomic writes."""
