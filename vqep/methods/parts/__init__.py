"""What several methods share: line searches, cuts and rules for the step size."""
