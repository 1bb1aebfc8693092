"""Methods that separate the iterate from the solutions by a cut, and project on it."""
