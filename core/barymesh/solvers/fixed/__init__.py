"""Masses on given points: Sinkhorn by gossip and by all-reduce, and the paper's methods."""
