"""How operators become a right-hand side: terms, the model and its stable step."""
