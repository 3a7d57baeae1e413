"""Readers for people's own files. Import the module that you need: each loads only its own."""
