"""The conditions of Karush, Kuhn and Tucker: their values, derivatives, scales and linear systems.

For constraints g(x, y) <= 0 whose gradients in y at y = x are the rows of G, they are

    x = clip(x - F(x) - G' multipliers),    min(multipliers, -g(x, x)) = 0

where clip moves a point into the bounds, and an equality has g(x, x) = 0 with a multiplier of either sign.
Newton's method, the interior path and the certificate all work from them. Start reading at `conditions.py`.
"""
