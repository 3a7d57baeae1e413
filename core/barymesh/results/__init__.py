"""What a run returns, and what people make of it."""
