"""Gradients: the kernels, and which of them serves which measure."""
