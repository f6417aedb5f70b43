"""What is on disk: decks, the run folder, the history, snapshots and checkpoints."""
