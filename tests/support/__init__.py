"""Independent references and shared set-ups for the tests."""
