"""From what a user writes to graphs: what names, indices, sums and integrals mean."""
