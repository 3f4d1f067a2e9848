"""What each method takes beyond a plain A and B. Refusals and advice follow from this table."""

from .._support.notices import warn_caller
from .options import METHODS, SWEEP_OPTIONS, Options
from .request import Request

_OPERATOR = "a LinearOperator, which gives only products and no entries"
_ENTRY_WEIGHTS = "weights that differ within a row of B"
_SUPPORT = "lstsq with a support, or with bounds that pin zeros"
_BOUNDED_SYSTEM, _BOUNDED_FIT = "solve with bounds or l1", "lstsq with bounds or l1"

_TAKES = {
    "gs-tkgk": {_BOUNDED_SYSTEM},
    "lsqr": {_OPERATOR, _ENTRY_WEIGHTS},
    # Only the planner names these.
    "lsqr on a support": {_OPERATOR, _ENTRY_WEIGHTS, _SUPPORT},
    "fista-newton": {_BOUNDED_FIT, _ENTRY_WEIGHTS},
}


def _needs(request: Request, least_squares: bool) -> list[str]:
    needs = []
    if request.operands_without_entries:
        needs.append(_OPERATOR)
    if request.weights is not None and request.entry_shares is not None:
        needs.append(_ENTRY_WEIGHTS)
    if request.constraints is not None and not least_squares:
        needs.append(_BOUNDED_SYSTEM)
    elif request.constraints is not None:
        needs.append(_SUPPORT if request.constraints.is_support_only else _BOUNDED_FIT)
    return needs


def takes(method: str, request: Request, least_squares: bool) -> bool:
    return _TAKES.get(method, set()).issuperset(_needs(request, least_squares))


def check_method(request: Request, least_squares: bool) -> None:
    """Refuse a call that its method cannot serve, and warn of an option that has no effect."""
    options = request.options
    if needs := _needs(request, least_squares):
        error = TypeError if _OPERATOR in needs else ValueError
        able = [method for method in _TAKES if takes(method, request, least_squares)]
        if not able:
            raise error(f"{needs[-1]} does not apply to {needs[0]}; no method takes both")
        for argument, method in _chosen(options, least_squares):
            if missing := [need for need in needs if need not in _TAKES.get(method, ())]:
                names = [repr(name) for name in (*able, "auto") if name in METHODS]
                advice = f"name method={' or '.join(names)}"
                advice = "leave it out" if argument in SWEEP_OPTIONS else advice
                raise error(f"{argument} does not apply to {missing[0]}; {advice}")
    if "block_size" in options.named and options.method != "takshbm":
        warn_caller("block_size has no effect, since only method='takshbm' has blocks")
    is_an_order = isinstance(options.strategy, str) and options.strategy in ("so", "is", "rr")
    if not (is_an_order or options.sweeps or options.method == "auto"):
        warn_caller(f"strategy has no effect, since method={options.method!r} has no sweeps")


def _chosen(options: Options, least_squares: bool) -> list[tuple[str, str]]:
    """The arguments that choose a method, each with that method."""
    if "method" in options.named and options.method != "auto":
        return [(f"method={options.method!r}", options.method)]
    named = sorted(options.named & SWEEP_OPTIONS)
    chosen = [(name, "takshbm" if name == "block_size" else "gs-tkgk") for name in named]
    if not least_squares and options.method != "auto":
        chosen.append(("the default method, which sweeps over rows,", options.method))
    return chosen
