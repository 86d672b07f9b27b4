"""mip installs the package as source, so the board's own compiler must get its viper functions right.

Viper keeps a function's first three locals in registers. On ARM, MicroPython before 1.28 multiplies such a
local by 4 when it is the whole index of a pointer, as in `t[cell]`. Up to the previews of 1.29, `-x` and
`~x` overwrite it too. `t[cell + 0]`, `0 - x` and `x ^ -1` work on a copy.
"""

import ast

from cellguard_tools.files import shipped

_IN_REGISTERS = 3


def overwritten_locals(source):
    """The names in the source at which an older compiler would change a local."""
    for function in ast.walk(ast.parse(source)):
        if "micropython.viper" not in map(ast.unparse, getattr(function, "decorator_list", ())):
            continue
        nodes = [node for statement in function.body for node in ast.walk(statement)]
        stored = [node for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)]
        stored.sort(key=lambda node: (node.lineno, node.col_offset))
        names = [argument.arg for argument in function.args.args] + [node.id for node in stored]
        in_registers = list(dict.fromkeys(names))[:_IN_REGISTERS]
        for node in nodes:
            negated = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.Invert)
            used = node.operand if negated else node.slice if isinstance(node, ast.Subscript) else None
            if isinstance(used, ast.Name) and used.id in in_registers:
                yield used


def test_no_viper_function_has_what_an_older_compiler_gets_wrong():
    sources = shipped.package_sources()
    assert not [f"{path}:{at.lineno} {at.id}" for path in sources for at in overwritten_locals(sources[path])]


def test_the_search_finds_it():
    source = "@micropython.viper\ndef f(t):\n a = b = c = 1\n t[a] = t[a + 0] + t[c] + ~b + -c"
    assert sorted(at.id for at in overwritten_locals(source)) == ["a", "b"]
