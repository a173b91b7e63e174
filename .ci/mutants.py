"""Run mutmut on the modules that decide things, and fail if the tests catch too few of its mutants.

The modules and their tests are listed under [tool.mutmut] in pyproject.toml. All work is done on a copy, in
.mutants/. There, `mutmut results` lists the survivors, and `mutmut show NAME` shows one of them.
"""

import ast
import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COPY = ROOT / ".mutants"
LEAST_CAUGHT = 0.9

FAILED = (1, 3)
TIMED_OUT = (36, -24, 24, 152, 255)
"""mutmut's exit codes for a caught mutant. Any other, even for a crash, counts as a survivor."""


def with_decorators_as_calls(source: str) -> str:
    """Return a module in which `@property def f` has become `def f` and then `f = property(f)`.

    mutmut skips every decorated function, other than a class method or a static one.
    """
    tree = ast.parse(source)
    for owner in [tree, *(node for node in tree.body if isinstance(node, ast.ClassDef))]:
        for function in [node for node in owner.body if isinstance(node, ast.FunctionDef)]:
            decorators = list(map(ast.unparse, function.decorator_list))
            if decorators in (["classmethod"], ["staticmethod"]):
                continue
            function.decorator_list = []
            after = owner.body.index(function) + 1
            calls = (f"{function.name} = {decorator}({function.name})" for decorator in reversed(decorators))
            owner.body[after:after] = ast.parse("\n".join(calls)).body
    return ast.unparse(tree) + "\n"


def make_copy(modules: list[str], folders: list[str]) -> None:
    shutil.rmtree(COPY, ignore_errors=True)
    for name in folders:
        # numba's compiled kernels are copied too, but not Python's bytecode.
        shutil.copytree(ROOT / name, COPY / name, ignore=shutil.ignore_patterns("*.pyc"))
    shutil.copy(ROOT / "pyproject.toml", COPY)
    for module in modules:
        (COPY / module).write_text(with_decorators_as_calls((ROOT / module).read_text()))


def run_mutmut() -> None:
    scratch = COPY / "scratch"
    scratch.mkdir()
    environment = os.environ | {
        "TMPDIR": str(scratch),
        "CHAMELEON_CACHE": str(scratch / "cache"),
        # pytest starts once for each mutant, and these tests need none of its plugins.
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    subprocess.run([sys.executable, "-m", "mutmut", "run"], cwd=COPY, env=environment, check=True)
    shutil.rmtree(scratch)


def exit_codes(module: str) -> list[int | None]:
    return list(json.loads((COPY / "mutants" / f"{module}.meta").read_text())["exit_code_by_key"].values())


def report(name: str, codes: list[int | None]) -> float:
    """Print and return the fraction of some mutants that were caught."""
    timed_out = sum(code in TIMED_OUT for code in codes)
    caught = sum(code in FAILED for code in codes) + timed_out
    fraction = caught / len(codes)
    sys.stdout.write(f"{name:<52}{caught:>5} of {len(codes):>4}  {fraction:6.1%}  ({timed_out} by timeout)\n")
    return fraction


def main() -> None:
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["mutmut"]
    modules = settings["only_mutate"]
    make_copy(modules, ["tests", *settings["source_paths"], *settings["also_copy"]])
    run_mutmut()
    for module in modules:
        report(module, exit_codes(module))
    if report("in all", [code for module in modules for code in exit_codes(module)]) < LEAST_CAUGHT:
        sys.exit(
            f"Fewer than {LEAST_CAUGHT:.0%} were caught. `mutmut results` in {COPY} lists the survivors."
        )


if __name__ == "__main__":
    main()
