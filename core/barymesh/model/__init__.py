"""What a job is: supports, measures, settings and graphs."""
