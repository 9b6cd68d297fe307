"""Running a function that a user wrote."""
