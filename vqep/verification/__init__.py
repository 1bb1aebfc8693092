"""Verification: certificates, proofs, gradient checks and audits. Nothing here knows of methods."""
