"""What a run finds wrong with itself. Nothing here changes the solution."""
