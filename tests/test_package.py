import ast
import configparser
import re
import runpy
from pathlib import Path

import pytest

import pyocryst

ROOT = Path(__file__).resolve().parents[1]
ORDER = """errors checks io chemistry solvers pbe crystallizers simulation surrogates estimation control
cases plots dashboard cli"""
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```python" in page.read_text("utf-8")
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_folder_imports_only_from_those_below_it():
    order = ORDER.split()
    for path in ROOT.glob("pyocryst/*/*.py"):
        for package, _, rest in (name.partition(".") for name in imports(path)):
            if package == "pyocryst" and rest:
                assert order.index(rest.split(".")[0]) <= order.index(path.parent.name), f"{path} imports {rest}"
            assert package != "casadi" or path.parent.name == "solvers", f"{path} imports casadi"


def test_every_folder_ships_in_the_wheel():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", encoding="utf-8")
    folders = {".".join(path.parent.relative_to(ROOT).parts) for path in ROOT.glob("pyocryst/**/__init__.py")}
    assert set(setup["options"]["packages"].split()) == folders | {"pyocryst.models"}


def test_every_public_name_exists():
    assert all(getattr(pyocryst, name) is not None for name in pyocryst.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)), "utf-8")
    assert runpy.run_path(str(script))
