"""A standing federation: a hub, the sites' nodes, and the analysts who ask them questions."""
