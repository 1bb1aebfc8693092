"""Whether a point is stationary: the local model, the weights, the prox step and Newton's correction."""
