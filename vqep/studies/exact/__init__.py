"""The exact solution set of an affine problem over polyhedra."""
