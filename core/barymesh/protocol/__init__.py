"""How agents take turns. Nothing here does I/O."""
