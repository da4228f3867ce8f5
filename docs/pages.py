"""Turn a notebook, with its stored outputs, into a page for Sphinx."""

import ast
import posixpath
import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from readme import DIRECTIVE, ROOT, rewrite_links, without_compile_notice


def site_link(notebook: Path, path: str, anchor: str) -> str:
    """A link that works in Jupyter, changed so that it works on the site.

    The site holds the contents of nbs/ and docs/ side by side at its root.
    """
    folder = notebook.parent.relative_to(ROOT).as_posix()
    target = re.sub(r"^(nbs|docs)/", "", posixpath.normpath(f"{folder}/{path}"))
    here = notebook.parent.relative_to(ROOT / "nbs").as_posix()
    return posixpath.relpath(target, here) + re.sub(r"[^\w#-]", "", anchor.lower())


def is_set_up(cell: NotebookNode) -> bool:
    """Whether a cell is mostly imports, with nothing defined, checked or shown."""
    if cell.outputs or not cell.source.startswith(("import ", "from ")):
        return False
    kinds = [type(statement) for statement in ast.parse(cell.source).body]
    imports = kinds.count(ast.Import) + kinds.count(ast.ImportFrom)
    substance = {ast.FunctionDef, ast.ClassDef, ast.Assert, ast.For, ast.With}
    return 2 * imports > len(kinds) and not substance.intersection(kinds)


def fold(cell: NotebookNode, label: str) -> None:
    cell.metadata.tags.append("hide-input")
    cell.metadata.mystnb = {"code_prompt_show": label, "code_prompt_hide": label}


def code_cell(
    cell: NotebookNode, fold_imports: bool, fold_all: bool
) -> NotebookNode | None:
    """Act on a cell's nbdev directives; None if the cell is not to be shown."""
    directives = [line[2:].strip() for line in DIRECTIVE.findall(cell.source)]
    cell.source = DIRECTIVE.sub("", cell.source).strip()
    if directives and directives[0].startswith("default_exp"):
        module = f"nbplasso.{directives[0].split()[1]}"
        note = f"Cells with a blue edge are the source of `{module}`."
        return nbformat.v4.new_markdown_cell(f"{{.module-note}}\n{note}")
    if "hide" in directives or not cell.source:
        return None
    for output in cell.outputs:
        if output.get("name") == "stderr":
            output.text = without_compile_notice(output.text)
    cell.outputs = [output for output in cell.outputs if output.get("text") != ""]
    cell.metadata.tags = ["export"] if {"export", "exporti"} & {*directives} else []
    if "echo: false" in directives:
        cell.metadata.tags.append("remove-input")
    elif fold_imports and is_set_up(cell):
        fold(cell, "Imports" if cell.metadata.tags else "Imports and set-up")
    elif fold_all:
        fold(cell, "The study's code" if cell.metadata.tags else "Code")
    return cell


def page(path: Path, fold_all: bool = False) -> NotebookNode:
    """The notebook at ``path``, ready for Sphinx, perhaps with its code folded away."""
    notebook = nbformat.read(path, as_version=4)
    exports = any("default_exp" in cell.source for cell in notebook.cells)
    cells = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = rewrite_links(cell.source, lambda *to: site_link(path, *to))
        is_code = cell.cell_type == "code"
        cells.append(code_cell(cell, exports, fold_all) if is_code else cell)
    notebook.cells = [cell for cell in cells if cell is not None]
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    return notebook
