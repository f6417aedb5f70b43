"""Decks, run folders, and what is done with them: running, checking, comparing and plotting."""
