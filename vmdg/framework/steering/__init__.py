"""What a run decides for itself: its step, its damping and its bases."""
