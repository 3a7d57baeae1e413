"""The defences of a site's data: masks and noise. See docs/security.md."""
