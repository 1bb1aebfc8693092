"""The searches of all of T(x) for a witness against a stationary point."""

from vqep.model.concepts import Concept
from vqep.verification.certificate.scope.properness import ordered_by
from vqep.verification.certificate.scope.sampling import sampled_witness
from vqep.verification.certificate.scope.witnesses import Finding, WitnessTest


def own_search(test: WitnessTest) -> Finding:
    """Search for a witness by branch and bound, and by sampling where that does not decide.

    This is the default, for a point that shares no search with others. Only branch and bound can be
    exhaustive, that is, show that there is no witness.
    """
    from vqep.verification.certificate.scope.branching import branch_and_bound

    finding = branch_and_bound(test)
    if finding.witness is not None or finding.exhaustive:
        return finding
    return Finding(sampled_witness(test), exhaustive=False)


def scalarized_search(test: WitnessTest) -> Finding:
    """Search also for a y with c @ f(x, y) < 0, under the weights c at which x is stationary.

    Without convexity, such a y can exist although x solves the vector problem.
    """
    concept = test.concept
    if concept.is_strong or concept is Concept.PROPER:
        return own_search(test)  # A witness against the weights is one against these concepts too.
    scalarized = ordered_by(test.model, test.step.weights.c[None])
    if concept is not Concept.EFFICIENT:
        return own_search(WitnessTest(scalarized, concept, test.step))
    # A point that dominates x may tie under the weights, and so needs a search of its own.
    under_weights = own_search(WitnessTest(scalarized, Concept.WEAK, test.step))
    if under_weights.witness is not None:
        return under_weights
    dominating = own_search(test)
    return Finding(dominating.witness, under_weights.exhaustive and dominating.exhaustive)
