"""Methods that take a trial step, and then a second one with the field at the trial point."""
