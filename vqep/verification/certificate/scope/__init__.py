"""Whether a stationary point is a solution on all of T(x): by convexity, or by a search for a witness."""
