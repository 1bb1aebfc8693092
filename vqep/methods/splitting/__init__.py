"""Methods made of forward steps along F and backward (prox) steps."""
