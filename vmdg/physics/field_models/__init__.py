"""Field models that leave out light: E follows from the rest of the state at each stage."""
