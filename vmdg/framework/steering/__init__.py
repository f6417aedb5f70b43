"""What a run decides for itself: its bases, its damping, its step, and whether to trust it."""
