"""The analyst's side: writing a question, following it, and opening its answer."""
