"""The barycenter on a free support, by sums over the tree. See docs/free-support.md."""
