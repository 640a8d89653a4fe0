"""Numba frees an array at its last use, even while a record of it is still being read or set."""

import ast

from ..conftest import ROOT


def late_records(source):
    """The lines at which a field of a record is the last use of an array that the function made."""
    for function in (node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)):
        given, last_uses = {argument.arg for argument in function.args.args}, {}
        for statement in function.body:
            names = (node.id for node in ast.walk(statement) if isinstance(node, ast.Name))
            last_uses.update(dict.fromkeys(set(names) - given, statement))
        for name, statement in last_uses.items():
            if not isinstance(statement, ast.For | ast.While):  # a loop keeps it for the next turn
                for node in ast.walk(statement):
                    match node:
                        case ast.Attribute(ast.Subscript(ast.Name(id=found))) if found == name:
                            yield node.lineno


def test_no_kernel_ends_an_array_s_life_on_one_of_its_records():
    faulty = "def f(out):\n  a = np.empty(1, T)\n  out[0].n = 0\n  a[0].n = 0"
    assert list(late_records(faulty)) == [4]
    for path in (ROOT / "kernels/stratopt_kernels").glob("*.py"):
        assert not list(late_records(path.read_text(encoding="utf-8"))), path.name
