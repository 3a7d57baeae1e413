"""Names that older modules of the command line import."""

from barymesh.outputs.source import coordinate_names

__all__ = ["coordinate_names"]
