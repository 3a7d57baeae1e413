"""Entry points that run inside deployed containers. Rendered files name these modules."""
