"""Limits on input, set well above real use so that absurd input is refused at once."""

MAX_AGENTS = 20_000
MAX_EDGES = 1_000_000
MAX_SUPPORT_POINTS = 1 << 24
MAX_JOB_BYTES = 16 << 20
MAX_JOB_DEPTH = 16
MAX_JOB_VALUES = 4_000_000
"""Values in a job file once its aliases are expanded."""
MAX_COLUMNS = 1024
"""Of a free support, whose work grows with their cube."""
MAX_KEYS = 200_000
MAX_ATOM_VALUES = 1 << 25
"""Keys × atoms × columns of a free support."""
