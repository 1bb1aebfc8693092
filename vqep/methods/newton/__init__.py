"""Newton's method on the Karush-Kuhn-Tucker conditions, and its phases."""
