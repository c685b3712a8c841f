"""What each command does, from input files to a result."""
