"""The equations as operators state them: terms, the damping, and the stable step."""
