"""MkDocs hooks, which let the same Markdown serve in the repository and on the site.

A link that leaves docs/ works in the repository as it is. For the site, its target is copied
into `repository/`, and the link is pointed there. Formulas become MathML, which browsers draw
with no script or font from another host.
"""

import html
import logging
import os
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_log = logging.getLogger("mkdocs.hooks")
_COPIES = "repository"
_PICTURES = (".png", ".gif", ".jpg", ".svg")
# The first two alternatives match code, so that what looks like a link in it is left alone.
_LINK = re.compile(r"^```.*?^```|`[^`\n]*`|\]\((?P<path>[^)#:\s]+)(?=[#)])", re.DOTALL | re.M)
# On GitHub, only this way of writing a displayed formula keeps all its backslashes.
_MATH_BLOCK = re.compile(r"^```math\n(.*?)^```", re.DOTALL | re.M)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)

_sources: dict[str, Path] = {}
"""The file in the repository that each page is made from, by the page's address."""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add every file outside docs/ that a page links to, and those that these link to."""
    docs = Path(config.docs_dir)
    _sources.clear()
    _sources.update({page.src_uri: docs / page.src_uri for page in files.documentation_pages()})
    waiting = list(_sources.values())
    while waiting:
        source = waiting.pop()
        for link in _LINK.finditer(_markdown(source, docs.parent)):
            target = _target(link, source, docs.parent)
            if target is None or files.get_file_from_path(address := _address(target, docs)):
                continue
            if target.suffix in _PICTURES:
                files.append(File.generated(config, address, abs_src_path=str(target)))
            else:
                content = _markdown(target, docs.parent)
                files.append(File.generated(config, address, content=content))
                _sources[address] = target
                waiting.append(target)
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Point links at their targets' places on the site. MkDocs reports those that have none."""
    docs, here = Path(config.docs_dir), page.file.src_uri
    if here.startswith(f"{_COPIES}/") and _sources[here].suffix != ".md":
        page.meta["search"] = {"exclude": True}

    def pointed(link: re.Match[str]) -> str:
        if (target := _target(link, _sources[here], docs.parent)) is None:
            return link[0]
        return "](" + Path(os.path.relpath(_address(target, docs), Path(here).parent)).as_posix()

    return _LINK.sub(pointed, _MATH_BLOCK.sub(r"$$\n\1$$", markdown))


def on_page_content(content: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Render formulas, and unescape the bars in tables' code as GitHub does."""

    def mathml(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        # latex2mathml knows `aligned` only as `split`, and passes on what it does not know.
        latex = html.unescape(formula[2]).replace("{aligned}", "{split}")
        rendered = convert(latex, display=display)
        if re.search(r"<mi>(\\|&<)", rendered):
            _log.warning("%s: this formula cannot be rendered: %s", page.file.src_uri, latex)
        return rendered

    content = re.sub(r"<td>.*</td>", lambda cell: cell[0].replace(r"\|", "|"), content)
    return _FORMULA.sub(mathml, content)


def _target(link: re.Match[str], source: Path, root: Path) -> Path | None:
    """The file or folder of the repository that a link names, if there is one."""
    if not link["path"]:
        return None
    target = Path(os.path.normpath((source if source.is_dir() else source.parent) / link["path"]))
    if (target / "README.md").exists():
        target /= "README.md"
    return target if target.exists() and target.is_relative_to(root) else None


def _address(target: Path, docs: Path) -> str:
    if target == docs:
        return "index.md"
    if target.is_relative_to(docs) and target.is_file():
        return target.relative_to(docs).as_posix()
    # MkDocs leaves out names that begin with a dot, such as .ci.
    path = f"{_COPIES}/{target.relative_to(docs.parent).as_posix()}".replace("/.", "/dot-")
    return path if target.suffix in (".md", *_PICTURES) else f"{path}.md"


def _markdown(source: Path, root: Path) -> str:
    """A page as it is, a list of a folder's files, or any other file as a listing."""
    title = f"# `{source.relative_to(root).as_posix()}`\n\n"
    if source.is_dir():
        names = sorted(path.name for path in source.iterdir() if path.name[0] not in "._")
        return title + "".join(f"- `{name}`\n" for name in names)
    text = source.read_text(encoding="utf-8")
    if source.suffix == ".md":
        return text
    language = {".ipynb": "json", "": "text"}.get(source.suffix, source.suffix[1:])
    return f"{title}````{language}\n{text}\n````\n"
