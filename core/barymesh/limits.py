"""Limits on input, set well above real use so that absurd input is refused at once."""

MAX_AGENTS = 20_000
MAX_EDGES = 1_000_000
MAX_SUPPORT_POINTS = 1 << 24
MAX_JOB_BYTES = 16 << 20
MAX_JOB_DEPTH = 16
MAX_JOB_VALUES = 4_000_000
"""Values in a job file once its aliases are expanded."""

MAX_COLUMNS = 1024
"""Columns that a free support moves jointly. The work grows with the cube of their number."""
MAX_SEPARATE_COLUMNS = 100_000
"""Columns that a free support moves one by one, under `joint: false`."""
MAX_KEYS = 200_000
MAX_ATOM_VALUES = 1 << 25
"""Keys × atoms × columns of a free support."""

MAX_TABLE_ROWS = 50_000_000
MAX_TABLE_COLUMNS = 1_000_000
"""Columns in a file, whether or not a job uses them."""
MAX_TABLE_CELLS = 500_000_000
MAX_TABLE_BYTES = 4 << 30
"""The text of a table, or the contents of a workbook, once unpacked."""
MAX_LINE_BYTES = 32 << 20
MAX_COMPRESSION_RATIO = 200
"""Real tables shrink by a factor of 3 to 50. Decompression bombs shrink by far more."""
ALWAYS_UNPACKED_BYTES = 32 << 20
"""A file that unpacks to no more than this may have any compression ratio."""
