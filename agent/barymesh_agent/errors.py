"""Why an agent ends without an answer."""

from barymesh.errors import InputError


class PeerLostError(Exception):
    """A party stayed away past the deadline. The message names it."""


class OutdatedError(InputError):
    """The job has moved on from this site file. The message says nothing of the site's data."""
