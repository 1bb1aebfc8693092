"""A certified sample of any solution set."""
