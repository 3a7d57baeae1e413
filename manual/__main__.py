"""Write the generated files of the manual."""

from manual import DOCS
from manual.reference import generated

for name, text in generated().items():
    (DOCS / name).write_text(text, encoding="utf-8")
