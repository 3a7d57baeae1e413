"""Tools that make the manual. They are not part of the wheel.

`python -m manual` writes docs/reference/ from the code, and `mkdocs build` calls `manual.hooks`.
"""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
