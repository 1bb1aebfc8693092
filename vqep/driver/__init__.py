"""`solve`: the one loop, its stopping rules, and its result."""
