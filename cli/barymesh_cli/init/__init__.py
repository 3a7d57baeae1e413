"""How `barymesh init` chooses a job for some files."""
