"""Channels, servers and certificates."""
