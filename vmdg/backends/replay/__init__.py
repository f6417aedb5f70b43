"""Work that is recorded once and then repeated with no Python: steps, and array code."""
