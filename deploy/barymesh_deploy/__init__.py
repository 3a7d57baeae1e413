"""Renders a job for Docker Compose, Kubernetes or separate sites."""
