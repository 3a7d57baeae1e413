"""Pictures of a result, as PNG or SVG. Importing matplotlib would take longer than a small run."""
