"""The reference pages, which are made from docstrings, parsers and the types of job keys."""

from barymesh.job.json_schema import schema_text
from manual.reference import commands, keys, python

_NOTICE = "<!-- `make reference` writes this page from the code, so edit the code. -->"


def generated() -> dict[str, str]:
    """The text of each generated file, by its path in docs/."""
    pages = {
        "python": python.page(),
        "commands": commands.page(),
        "job-file": keys.job_page(),
        "node-file": keys.node_page(),
    }
    return {"job.schema.json": schema_text()} | {
        f"reference/{name}.md": "\n\n".join([*filter(None, blocks), _NOTICE]) + "\n"
        for name, blocks in pages.items()
    }
