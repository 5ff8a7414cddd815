"""What was tested, in words."""

from ..hypotheses.claim import Claim

_MOST_NAMED = 6


def margin(claim: Claim, value: float) -> str:
    if not claim.equivalence:
        return f"{value:g}"
    return "{:.4g} to {:.4g}".format(*claim.ends(value)) if claim.ratio else f"±{value:g}"


def null_value(claim: Claim) -> str:
    if claim.stated:
        return "its stated value"
    if not claim.by_response:
        return margin(claim, claim.margin(0))
    if len(claim.by_response) > _MOST_NAMED:
        values, noun = claim.by_response.values(), "margins" if claim.equivalence else "margin"
        return f"its {noun}, of {min(values):g} to {max(values):g}"
    return ", ".join(f"{margin(claim, x)} for {name}" for name, x in claim.by_response.items())


def finding(claim: Claim) -> str:
    """What a rejection shows, as in "a ratio below 1.25"."""
    if not claim.worded:
        return "a difference"
    side = "within" if claim.equivalence else ("other than", "above", "below")[claim.side]
    noun = claim.noun.replace("mean", "geometric mean") if claim.ratio else claim.noun
    return f"{indefinite(noun or claim.scale)} {side} {null_value(claim)}"


def indefinite(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def phrase(claim: Claim) -> str:
    """The side and the null value."""
    sides = "one-sided" if claim.side else "two-sided"
    sides = "of equivalence" if claim.equivalence else sides
    return f"{sides}, for {finding(claim)}" if claim.worded else sides


def sentence(claim: Claim) -> str:
    """The claim as a line for a figure. It is empty for plain two-sided tests of equality."""
    if claim.plain:
        return ""
    return f"Tests{claim.of_values} are {phrase(claim)}"
