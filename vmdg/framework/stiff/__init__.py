"""What an additive method takes implicitly: light, the current, and the fields' push on it."""
