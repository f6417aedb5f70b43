"""What is measured on a state: moments, invariants, constraints and probes."""
