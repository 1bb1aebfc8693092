"""The exact form of a problem, in sympy, from which proofs and audits work."""
