"""The values of `standing` in the coordinator's replies: how a site file relates to its job."""

OUTDATED = "outdated"
"""The job now asks this site for something else than its site file does."""

UNKNOWN = "unknown"
"""The coordinator has never seen the site file's question, so either may be the older."""


def advice(standing: str, name: str) -> str:
    """The sentence for the site's log and for the operator."""
    if standing == OUTDATED:
        return (
            f"the site file of {name} is out of date: the job now asks it for other data or "
            f"another weight. Give {name} its new site file."
        )
    return (
        f"the site file of {name} and the coordinator's graph file are of different versions of "
        "the job. Replace whichever is out of date."
    )
