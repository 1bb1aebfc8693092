"""The part of a proof that has to be trusted.

Searches elsewhere propose evidence (multipliers, a witness, a box) by any means, floating point included.
These modules check it in exact or outward-rounded arithmetic, and raise `Undecided` unless it holds. Every
test is one-sided: "True only if" means that True is a proof, and that False shows nothing.

    the language    logic (statements about signs), orders (cones), claim (what is to be proved)
    arithmetic      intervals, smt (z3), signs, substitution, matrices
    analysis        shapes, domains, subgradients, convexity
    the arguments   lagrangian, decision and krawczyk prove; refutation and improper refute

An exported script is the source of these modules and of the inert functions, joined into one namespace with
the prefix `inert.` taken off. So they import each other by relative imports, and otherwise only the inert
functions, sympy, mpmath, z3 and the standard library. No two of the files may define the same top-level name,
and a function must not give a variable the name of an inert function that it uses.
"""
