"""Writes the references under docs/authors/ from the docstrings. From the project's root: python -m docs.reference"""

import ast
import inspect
import re
import textwrap
from functools import cache
from importlib import import_module
from itertools import pairwise
from pathlib import Path

FOLDER = Path(__file__).parent / "authors"
PAGES = {
    "plugin-sdk.md": ("The plugin SDK", ("busscope.dissect", "busscope.dissect.testing")),
    "reader-sdk.md": ("The reader SDK", ("busscope.sources",)),
}
MISSING = "**Undocumented.**"
FROM_THE_ENGINE = ("Context", "Event", "Frames", "Log", "Section", "Timer", "Watchdog")
"""Classes that a plugin is handed and never makes, so their constructors are left out."""


@cache
def statements(module):
    return ast.parse(inspect.getsource(import_module(module))).body


def definitions(body):
    """The name, statement and docstring of everything that `body` defines. An attribute's docstring follows it."""
    for node, following in pairwise([*body, None]):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node, ast.get_docstring(node)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            value = following.value if isinstance(following, ast.Expr) else None
            text = inspect.cleandoc(value.value) if isinstance(value, ast.Constant) else None
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                for each in target.elts if isinstance(target, ast.Tuple) else [target]:
                    yield ast.unparse(each).removeprefix("self."), node, text


def find(module, name):
    """The statement and docstring of a name, in the module that it was imported from."""
    for node in ast.walk(ast.Module(statements(module), [])):
        if isinstance(node, ast.ImportFrom) and any(alias.name == name for alias in node.names):
            return find(node.module, name)
    return next((node, text) for defined, node, text in definitions(statements(module)) if defined == name)


def members(kind):
    """A class's public members, with the attributes that its `__init__` sets."""
    found = {}
    for name, node, text in definitions(kind.body):
        inner = definitions(node.body) if name == "__init__" else ()
        attributes = [each for each in inner if f"self.{each[0]}" in ast.unparse(each[1]).partition(" = ")[0]]
        for member in attributes or [(name, node, text)]:
            if re.fullmatch(r"[A-Za-z]\w*", member[0]) and not found.get(member[0], (None, None))[1]:
                found[member[0]] = member[1:]
    return found


def parameters(function):
    text = re.sub(r"^(self|cls)(, /)?(, |$)|, _\w+: [^,]+", "", ast.unparse(function.args))
    return re.sub(r"(: [^=]+)=", r"\1 = ", text)


def signature(name, node):
    if isinstance(node, ast.FunctionDef):
        returns = ast.unparse(node.returns)
        if any("property" in ast.unparse(decorator) for decorator in node.decorator_list):
            return f"{name}: {returns}"
        return f"{name}({parameters(node)})" + (f" -> {returns}" if returns != "None" else "")
    if isinstance(node, ast.AnnAssign):
        plain = isinstance(node.value, ast.Constant | ast.Tuple) and isinstance(node.target, ast.Name)
        annotation = re.sub(r"^ClassVar\[(.*)\]$", r"\1", ast.unparse(node.annotation))
        return f"{name}: {annotation}" + (f" = {ast.unparse(node.value)}" if plain else "")
    return name


def item(name, node, text, overview):
    """A member's entry. An attribute needs no docstring of its own if that of its class describes it."""
    if not text and f"`{name}`" in overview and not isinstance(node, ast.FunctionDef):
        return f"- `{signature(name, node)}`" if isinstance(node, ast.AnnAssign) else ""
    return f"- `{signature(name, node)}`\\\n{textwrap.indent(text or MISSING, '  ')}"


def section(name, node, text):
    yield f"### {name}"
    if isinstance(node, ast.ClassDef):
        made = next((each for defined, each, _ in definitions(node.body) if defined == "__init__"), None)
        lines = [f"class {name}({', '.join(map(ast.unparse, node.bases))})"] if node.bases else []
        lines += [f"{name}({parameters(made)})"] if made and name not in FROM_THE_ENGINE else []
    else:
        lines = [signature(name, node) if isinstance(node, ast.FunctionDef) else ast.unparse(node)]
    if lines:
        yield "\n".join(["```python", *(textwrap.fill(line, 110, subsequent_indent="    ") for line in lines), "```"])
    yield text or MISSING
    if isinstance(node, ast.ClassDef) and name != "Context" and (found := members(node)):
        yield "\n".join(filter(None, (item(member, *found[member], text or "") for member in found)))


def page(title, modules):
    parts = [f"# {title}", "Made from the docstrings by `python -m docs.reference`."]
    for module in map(import_module, modules):
        names = sorted(module.__all__, key=str.lower)
        parts += [f"## {module.__name__}", module.__doc__, ", ".join(f"[{name}](#{name.lower()})" for name in names)]
        for name in names:
            parts += section(name, *find(module.__name__, name))
    return "\n\n".join(filter(None, parts)) + "\n"


def pages():
    return {FOLDER / name: page(*contents) for name, contents in PAGES.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8", newline="\n")
