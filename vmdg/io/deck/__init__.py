"""Decks: `text` reads the file, `table` and `formula` its values, and `build` makes the objects."""
