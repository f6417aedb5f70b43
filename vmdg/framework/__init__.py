"""The discretisation: bases, state, terms, engines, decomposition and the simulation loop."""
