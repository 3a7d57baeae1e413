"""Writing CSV files that are safe to open in a spreadsheet."""

from barymesh.formats.sheets import write_block, write_numbers, write_rows

__all__ = ["write_block", "write_numbers", "write_rows"]
