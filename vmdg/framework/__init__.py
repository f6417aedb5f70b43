"""The numerical method, with no physics in it, and the simulation that drives it."""
