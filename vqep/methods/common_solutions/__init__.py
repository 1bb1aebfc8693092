"""Methods for a point that must also meet further conditions."""
