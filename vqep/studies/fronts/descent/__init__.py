"""The fast local search for a minimiser of a goal, by sequential quadratic programming."""
