"""The ways to solve a prox subproblem. `table.py` chooses among them."""
