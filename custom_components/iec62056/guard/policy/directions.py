"""Works out which phases export, from the total power and currents that have no sign."""

from itertools import product

# Currents and power are not sampled together, and the power factor is not 1.
_TOLERANCE, _SLACK_WATTS = 0.2, 200


def exporting(
    amperes: dict[int, float], watts: float, volts: float
) -> tuple[frozenset[int], frozenset[int]]:
    """Return the phases that surely export, and those that may. `volts` is one phase's share.

    Try each choice of signs. At 230 V, currents of 10, 2 and 2 A give -1380 W only if L1 exports.
    """
    flows = {phase: each * volts for phase, each in amperes.items()}
    if min(flows.values(), default=-1) < 0:
        return frozenset(), frozenset()
    if len(flows) < 3:
        sure = (n for n, flow in flows.items() if flow * (1 - _TOLERANCE) <= -watts)
        return frozenset(sure), frozenset(flows if watts <= 0 else ())

    def error_watts(signs: tuple[int, ...]) -> float:
        net = sum(sign * flow for sign, flow in zip(signs, flows.values(), strict=True))
        # A sensor of import alone rests at zero, however much goes out.
        return abs(net - watts) if watts else max(net, 0)

    errors = {signs: error_watts(signs) for signs in product((1, -1), repeat=3)}
    tolerance = _TOLERANCE * sum(flows.values()) + _SLACK_WATTS
    # A poor power factor looks like export too, so with import, no export is assumed if it fits.
    if watts > 0 and errors[1, 1, 1] <= 2 * tolerance:
        return frozenset(), frozenset()
    fitting = [
        frozenset(phase for phase, sign in zip(flows, signs, strict=True) if sign < 0)
        for signs, each in errors.items()
        if each <= min(errors.values()) + tolerance
    ]
    # While the house imports, a stale reading must not hide an overload.
    surely = frozenset.intersection(*fitting) if watts <= 0 else frozenset()
    return surely, frozenset.union(*fitting)
