"""Runs the scripts in `examples/` into notebooks here. As a MkDocs hook, it shows them as pages.

python docs/notebooks/_build.py [NAME ...]
"""

import base64
import json
import re
import sys
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"
_SMALL_FIGURES = "import matplotlib; matplotlib.rcParams['figure.dpi'] = 72"


def execute(script: Path) -> None:
    import jupytext
    import nbformat
    from nbclient import NotebookClient

    notebook = jupytext.read(script)
    notebook.metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook.cells.insert(0, nbformat.v4.new_code_cell(f"%matplotlib inline\n{_SMALL_FIGURES}"))
    NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=EXAMPLES)
    del notebook.cells[0]
    for number, cell in enumerate(notebook.cells):
        cell.id, cell.metadata = f"cell-{number}", {}
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not _is_noise(output)]
    nbformat.write(notebook, HERE / f"{script.stem}.ipynb")


def _is_noise(output: Any) -> bool:
    """A notice of compiling, or the name of what a plotting call returned."""
    data = output.get("data", {})
    is_name = list(data) == ["text/plain"] and data["text/plain"].startswith(("<", "Text(", "["))
    return is_name or output.get("name") == "stderr"


def on_files(files: Any, config: Any) -> None:
    from mkdocs.structure.files import File

    for path in HERE.glob("*.ipynb"):
        parts = []
        for cell in json.loads(path.read_text("utf-8"))["cells"]:
            source = "".join(cell["source"])
            parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
            for output in cell.get("outputs", []):
                data = output.get("data", {"text/plain": output.get("text")})
                if "image/png" in data:
                    name, picture = (
                        f"{path.stem}-{len(parts)}.png",
                        base64.b64decode(data["image/png"]),
                    )
                    files.append(File.generated(config, f"notebooks/{name}", content=picture))
                    parts.append(f"![The figure that this cell draws]({name})")
                elif "text/html" in data:
                    parts.append(f"<div>{''.join(data['text/html'])}</div>")
                else:
                    parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
        parts.append(f"[Download this notebook]({path.name})")
        files.append(
            File.generated(config, f"notebooks/{path.stem}.md", content="\n\n".join(parts))
        )


def on_page_markdown(markdown: str, **_: object) -> str:
    """The guide links to the notebooks themselves. On the site, those links go to their pages."""
    return re.sub(r"(\(notebooks/\w+)\.ipynb", r"\1.md", markdown)


if __name__ == "__main__":
    for script in sorted(EXAMPLES.glob("*.py")):
        if script.stem in sys.argv[1:] or not sys.argv[1:]:
            execute(script)
