"""Gives each example a page, and fails a strict build whose pages would load anything from another host."""

import logging
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_EXAMPLES = Path(__file__).parents[2] / "examples"
_REMOTE = re.compile(
    r"""(?:\b(?:src|srcset)=|<link\b[^>]*\bhref=|url\(|@import\s)["']?(?:https?:)?//[^\s"')]+"""
)

log = logging.getLogger("mkdocs.hooks")


def on_files(files: Files, config: MkDocsConfig) -> None:
    for path in sorted(_EXAMPLES.glob("*.py")):
        page = f"# {path.name}\n\n```python\n{path.read_text(encoding='utf-8')}```\n"
        files.append(File.generated(config, f"examples/{path.stem}.md", content=page))


def on_page_markdown(markdown: str, **_: object) -> str:
    """The pages link to the programs themselves, so that the links work in plain Markdown too."""
    return re.sub(r"\]\(\.\./(examples/\w+)\.py\)", r"](\1.md)", markdown)


def on_post_build(config: MkDocsConfig) -> None:
    site = Path(config.site_dir)
    for path in [*site.rglob("*.html"), *site.rglob("*.css")]:
        for found in _REMOTE.findall(path.read_text(encoding="utf-8")):
            log.warning("%s loads from another host: %s", path.relative_to(site), found)
