"""What each command does, as functions that Python can call too."""
