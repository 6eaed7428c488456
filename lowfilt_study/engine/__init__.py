"""Running a study: sharing out its paths, checking them, and asking for more."""
