"""A site's process: it decides on questions, and runs an agent on those that it accepts."""
