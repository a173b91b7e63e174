import ast
import graphlib
import json
import os
import pty
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import chameleon_cli
from tests.helpers import ROOT, start

SUBCOMMANDS = (
    "compile",
    "validate",
    "export",
    "experiment",
    "decode",
    "nightly",
    "learn",
    "inspect",
    "build-lut",
    "bench",
    "warm-up",
)
BASE = {"support"}
MAY_IMPORT = {
    "support": set(),
    "codes": BASE,
    "calibration": BASE,
    "lut": BASE | {"codes"},
    "schedules": BASE | {"codes", "lut"},
    "frames": BASE | {"codes", "calibration"},
    "circuits": BASE | {"codes", "calibration", "schedules", "frames"},
    "compiler": BASE | {"codes", "calibration", "lut", "schedules", "frames", "circuits", "simulation"},
    "simulation": BASE | {"codes", "calibration", "frames", "circuits"},
    "learning": BASE | {"codes", "calibration", "frames", "circuits", "simulation"},
    "experiments": BASE | {"codes", "calibration", "frames", "circuits", "simulation", "learning"},
    "nights": BASE | {"calibration", "frames", "circuits"},
    "api": BASE
    | {"experiments", "schedules"}
    | {"nights", "learning", "codes", "calibration", "lut", "frames", "circuits", "compiler", "simulation"},
    "plots": BASE
    | {"experiments", "simulation", "nights", "learning", "codes", "calibration", "lut", "frames"},
    "bench": BASE
    | {"learning", "experiments", "nights", "schedules"}
    | {"codes", "calibration", "lut", "frames", "circuits", "compiler", "simulation", "api", "plots"},
}


def python(script, *arguments, **options):
    return subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True, **options
    ).stdout


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way_and_only_the_cli_talks(layer):
    for path in (ROOT / "chameleon_cli" / layer).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        assert {name.split(".")[1] for name in modules if name.startswith("chameleon_cli.")} <= MAY_IMPORT[
            layer
        ] | {layer}, path
        assert not {"typer", "rich"} & {name.split(".")[0] for name in modules}, path
        assert not {"print", "exit", "sys.exit"} & {
            ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)
        }, path


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too."""
    imports = {}
    for path in (ROOT / "chameleon_cli").rglob("*.py"):
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        names = {f"{node.module}.{alias.name}" for node in nodes for alias in node.names}
        imports[".".join(path.relative_to(ROOT).with_suffix("").parts)] = names | {n.module for n in nodes}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > len(imports)


@pytest.mark.parametrize("command", [(), *((name,) for name in SUBCOMMANDS)])
def test_help_has_examples_and_loads_no_heavy_library(command):
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
        "from chameleon_cli.cli.main import main; main()"
    )
    *page, modules = python(script, *command, "--help").splitlines()
    assert any(line.strip().startswith("chameleon ") for line in page)
    assert not {"numpy", "numba", "scipy", "stim", "h5py", "galois", "matplotlib"} & set(modules.split())


def test_compiles_help_starts_with_what_a_first_run_needs(chameleon):
    first = chameleon("compile", "--help").out.split("For a first run:")[1].split("\n\n")[0]
    assert re.findall(r"^  (?:-o, )?(--[a-z-]+)", first, re.MULTILINE) == [
        "--output",
        "--code",
        "--circuit",
        "--idle-ns",
        "--exclude",
    ]


def test_version(chameleon):
    assert chameleon("--version").out == f"chameleon {chameleon_cli.__version__}\n"


def test_warm_up_leaves_nothing_to_compile(tmp_path):
    script = """
import sys
from chameleon_cli.cli.app import make_app
app = make_app()
def run(line):
    app(line.split() + ["--quiet"], standalone_mode=False)
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("chameleon_cli")]
    kernels = {value for module in modules for value in vars(module).values() if hasattr(value, "py_func")}
    print('compiled', sum(len(kernel.signatures) for kernel in kernels))
run("warm-up")
run("build-lut bb36 --method sampled -o t.h5")
run("compile xyz:10 --lut t.h5 -o f.json")
run("compile berlin --code surface:3 --objective x -o g.json")
run("compile willow --code surface:5 -o g.json")
run("compile miami --code surface:5 --allow-uncalibrated --previous g.json -o g.json")
run("compile xyz:10 --code color:3 --method cem -o f.json")
run("compile xyz:10 --seed 1 --code color:3 --previous f.json -o f.json")
run("validate f.json --max-shots 5000 --workers 1")
"""
    counts = re.findall(r"^compiled (\d+)$", python(script, cwd=tmp_path), re.MULTILINE)
    assert len(counts) == 9 and len(set(counts)) == 1 and int(counts[0]) > 10


def test_a_terminal_gets_a_progress_bar_and_stdout_stays_json(tmp_path):
    screen, terminal = pty.openpty()
    process = start(
        "build-lut",
        "bb90",
        "--json",
        "-o",
        tmp_path / "t.h5",
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    )
    out, _ = process.communicate()
    assert json.loads(out)["complete"] and b"class x, weight" in os.read(screen, 4096)


def test_outputs_never_replace_inputs_or_devices(chameleon):
    Path("map.csv").write_text("qubit,px,py,pz\n")
    assert "destroy an input" in chameleon.refuses(
        "compile", "map.csv", "--code", "color:3", "-o", "./map.csv"
    )
    assert "does not exist" in chameleon.refuses(
        "compile", "xyz:10", "--code", "color:3", "-o", "absent/f.json"
    )
    Path("real.json").touch(0o640)
    Path("link.json").symlink_to("real.json")
    chameleon("compile", "xyz:10", "--code", "color:3", "-o", "link.json")
    assert Path("link.json").is_symlink() and Path("real.json").stat().st_mode & 0o777 == 0o640
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    chameleon("compile", "xyz:10", "--code", "color:3", "-o", "pipe")
    assert os.read(reader, 10**5) == Path("real.json").read_bytes()


@pytest.mark.parametrize("name", ["berlin", "xyz:10", "luts/bb18.h5", "tests/samples/frame-v1.json"])
def test_inspect_draws_everything(chameleon, name):
    assert (
        len(chameleon("inspect", ROOT / name if "/" in name else name, "--plot", "p.png").out.splitlines())
        > 5
    )
    assert Path("p.png").stat().st_size > 10_000


def test_a_wheel_and_a_git_url_install_the_same_working_tool(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "results", "demo", "dist", "tests")
    )
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "all"]):
        subprocess.run([*git, *arguments], cwd=source, check=True, capture_output=True)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, source], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    for name, origin in (("wheel", wheel), ("git", f"git+{source.as_uri()}")):
        subprocess.run(
            [*pip, "install", *offline, "--no-compile", "--target", tmp_path / name, origin], check=True
        )
    shutil.rmtree(source)
    for member in zipfile.ZipFile(wheel).namelist():
        if member.startswith("chameleon_cli/"):
            assert (tmp_path / "git" / member).read_bytes() == (tmp_path / "wheel" / member).read_bytes()
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "wheel")}
    assert python(
        "from chameleon_cli.support.folders import shipped_folder; print(shipped_folder('luts'))",
        cwd=tmp_path,
        env=environment,
    ).startswith(str(tmp_path))
    command = [
        tmp_path / "wheel/bin/chameleon",
        "compile",
        "willow",
        "--code",
        "surface:7",
        "--model",
        "idle",
        "-o",
        "frame.json",
    ]
    assert (
        "1.12e-3"
        in subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        ).stdout
    )


def test_the_docs_link_to_files_and_name_options_that_exist(chameleon):
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), ROOT / "calibrations" / "README.md"]
    helps = {name: chameleon(name, "--help").out for name in SUBCOMMANDS}
    for page in pages:
        text = page.read_text()
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
            assert (page.parent / target).exists(), (page, target)
        for name in re.findall(r"`(\w+/[\w/]+\.py)`", text):
            assert (ROOT / name).exists() or (ROOT / "chameleon_cli" / name).exists(), (page, name)
        for name, rest in re.findall(r"^(?:\$ )?chameleon ([a-z][a-z-]+)(.*)", text, re.MULTILINE):
            assert all(option in helps[name] for option in re.findall(r"--[a-z0-9-]+", rest)), (
                page,
                name,
                rest,
            )
