"""MkDocs hooks that add what lies outside `docs/`: the docstrings and the examples."""

import importlib
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PACKAGES = ("pymg_problems", "pymg_algorithms", "pymg_studies")


def _docstring_page(package_name: str) -> str:
    # The packages export lazily, so only an import tells where each name is defined.
    package = importlib.import_module(package_name)
    lines = [f"# `{package_name}`"]
    for name in sorted(package.__all__, key=str.lower):
        member = getattr(package, name)
        lines.append(f"::: {member.__module__}.{member.__name__}")
    return "\n\n".join(lines)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name in PACKAGES:  # At the top, as the fields' links to the manual start there.
        files.append(File.generated(config, f"{name}.md", content=_docstring_page(name)))
    for path in [ROOT / "examples" / "README.md", *ROOT.glob("examples/*/*.*")]:
        address = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, address, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """In the site, `examples/` stands inside `docs/` and not beside it."""
    return markdown.replace("../examples/", "examples/").replace("](../docs/", "](../")
