"""For the site: the README as its first page, and the files outside docs/ that pages link to."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    readme = re.sub(r"\]\((?!http|docs/)", "](../", readme).replace("](docs/", "](")
    pages = [readme, *(page.content_string for page in files.documentation_pages())]
    for name in {name for page in pages for name in re.findall(r"\]\(\.\./([^)]+)\)", page)}:
        files.append(File.generated(config, f"source/{name}.txt", abs_src_path=str(ROOT / name)))
    files.append(File.generated(config, "index.md", content=readme))
    return files


def on_page_markdown(markdown, **_):
    return re.sub(r"\]\(\.\./([^)]+)\)", r"](source/\1.txt)", markdown)
