"""From distributions and field profiles to the state at time zero."""
