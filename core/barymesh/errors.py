"""What barymesh raises and warns about."""


class InputError(ValueError):
    """The input cannot be used. This is a `ValueError`.

    The message is one line, which says where the fault is, what it is, and what to do.
    """


class BarymeshWarning(UserWarning):
    """The run goes on, but its answer may not be the one that was meant."""


class PeerError(Exception):
    """A neighbour sent something that the protocol does not allow. The message names it."""


class DivergedError(InputError):
    """An agent cannot carry on where the others are, so all must start afresh."""


def overflowed(round_number: int) -> InputError:
    return InputError(
        f"the numbers overflowed by round {round_number}. Raise gamma, or check that the data and "
        "the support are in the same units."
    )
