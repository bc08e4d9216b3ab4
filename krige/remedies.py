"""Keeps the advice in a message to what the running tool offers and its user has not yet done.

A message lists its remedies, each with the parameter that it needs:

    advised("The map is too large.", if_unset("MASK", "give a MASK"), "map one part at a time")

A job says once, with `offering`, which parameters its request has and which of them are set. That
is kept as a context variable, because errors are raised far from any request or feedback.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

# With any of these set, the model is not the automatic one.
_MODEL_SETTINGS = ("FAMILY", "NUGGET", "PARTIAL_SILL", "RANGE", "MODEL", "MODEL_FILE")


@dataclass(frozen=True)
class _Offer:
    parameters: Collection[str] | None  # None stands for any
    given: Collection[str]


# Outside any tool, nothing is known of the parameters, so none is ruled out.
_ANY = _Offer(parameters=None, given=())
_OFFER: ContextVar[_Offer] = ContextVar("offer", default=_ANY)


@contextmanager
def offering(parameters: Collection[str], given: Collection[str] = ()) -> Iterator[None]:
    """Word the messages of this block for a tool with these parameters, of which some are given."""
    token = _OFFER.set(_Offer(parameters, given))
    try:
        yield
    finally:
        _OFFER.reset(token)


def is_offered(parameter: str) -> bool:
    """Tell whether the tool has this parameter."""
    parameters = _OFFER.get().parameters
    return parameters is None or parameter in parameters


def is_unset(parameter: str) -> bool:
    """Tell whether the tool has this parameter, and the user has left it at its default."""
    return is_offered(parameter) and parameter not in _OFFER.get().given


def if_offered(parameter: str, remedy: str) -> str | None:
    """Return a remedy that helps whether or not the parameter is set, if the tool has it."""
    return remedy if is_offered(parameter) else None


def if_unset(parameter: str, remedy: str) -> str | None:
    """Return a remedy that sets a parameter, if the tool has it and the user has not set it."""
    return remedy if is_unset(parameter) else None


def if_set(parameter: str, remedy: str) -> str | None:
    """Return a remedy that changes or clears a parameter, if the user has set it."""
    return remedy if parameter in _OFFER.get().given else None


def use_automatic_model() -> str | None:
    """Return the remedy for a model that does not suit, unless it is the automatic one."""
    remedy = "leave the model's settings blank to have it fitted"
    return remedy if set(_MODEL_SETTINGS) & set(_OFFER.get().given) else None


def advised(cause: str, *remedies: str | None, when: str = "") -> str:
    """Return the cause, and a sentence with the remedies that apply, if any do.

    `when` is a condition that opens that sentence, such as "If they are real".
    """
    kept = [remedy for remedy in remedies if remedy]
    if not kept:
        return cause
    sentence = f"{when}, {listed(kept, 'or')}" if when else listed(kept, "or")
    return f"{cause} {sentence[0].upper()}{sentence[1:]}."


def listed(clauses: Sequence[str], conjunction: str) -> str:
    """Return "a", "a, or b", or "a, b, or c"."""
    if len(clauses) == 1:
        return clauses[0]
    return f"{', '.join(clauses[:-1])}, {conjunction} {clauses[-1]}"
