"""Errors that carry a message for the user."""

from barymesh_proto.errors import SetupError


class RefusedError(SetupError):
    """The hub said no, and would say so again."""


class HubAwayError(SetupError):
    """The hub cannot be reached, or is busy. Trying again may help."""


class UnansweredError(SetupError):
    """A question ended without an answer."""


class StillOpenError(UnansweredError):
    """The time to wait ran out. The question stays open."""
