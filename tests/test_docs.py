"""Every example in the docs runs and prints what its page shows, and every link leads somewhere."""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from stratopt import StratoptWarning
from stratopt.cli import app

from .conftest import EXAMPLE, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE_AND_OUTPUT = re.compile(
    r"^```(sh|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE
)
# With nothing for a shell to do but send the output, or the errors, to a file.
PLAIN_COMMAND = re.compile(r"^stratopt ([^\n|<>$&;*#`]*?)(?: +> (\S+))?(?: +2> (\S+))?$", re.M)


def read(page):
    return page.read_text(encoding="utf-8")


def in_bash(script):
    done = subprocess.run(
        ["bash", "-ec", script],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        env={**os.environ, "PYTHONUNBUFFERED": "1"},
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def in_this_process(arguments, out_path, error_path):
    screen = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with ExitStack() as stack:
        for path, redirect in ((out_path, redirect_stdout), (error_path, redirect_stderr)):
            stream = stack.enter_context(open(path, "w", encoding="utf-8")) if path else screen
            stack.enter_context(redirect(stream))
        ended = stack.enter_context(pytest.raises(SystemExit))
        app(shlex.split(arguments), prog_name="stratopt")
    printed = screen.buffer.getvalue().decode()
    assert ended.value.code == 0, printed
    return printed


def run_script(script):
    """Plain commands of ours run in this process, which spares each the seconds of its imports."""
    printed, done = "", 0
    for command in PLAIN_COMMAND.finditer(script := script.replace("\\\n", "")):
        printed += in_bash(script[done : command.start()]) + in_this_process(*command.groups())
        done = command.end()
    return printed + in_bash(script[done:])


def run_example(language, code, names, page):
    """What a user would see, with the notices in their place among the rest."""
    if language == "sh":
        printed = in_bash(code) if page.name == "README.md" else run_script(code)
        return re.sub(r"(?m)^Compiling.*\n", "", printed)
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("always", StratoptWarning)
        warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
        exec(code, names)
    return printed.getvalue()


def is_shown(shown, printed):
    """Line for line, where a line of three dots stands for one or more that are left out."""
    lines = (
        r"(?:.*\n)+?" if line == "..." else rf"{re.escape(line)} *\n" for line in shown.splitlines()
    )
    return re.fullmatch("".join(lines), printed) is not None


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("a\nb\nc\n", True),
        ("a\n...\n", True),
        ("...\nb\n...\n", True),
        ("a\nb\n", False),
        ("b\nc\n", False),
        ("a\nc\nb\n", False),
        ("...\nd\n", False),
        ("a\n.\nc\n", False),
        ("a\n...\nb\nc\n", False),
    ],
)
def test_only_marked_lines_may_be_left_out(shown, expected):
    assert is_shown(shown, "a\nb  \nc\n") == expected


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "docs").mkdir()
    for example in EXAMPLE.parent.glob("*.csv"):
        shutil.copy(example, tmp_path / "docs" if page.name == "README.md" else tmp_path)
    names = {}
    for language, code, shown in CODE_AND_OUTPUT.findall(read(page)):
        if "pip install" not in code:  # `nox -s build` and .ci/run run those
            printed = run_example(language, code, names, page)
            assert not shown or is_shown(shown, printed), f"{code}\nnow prints\n\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", read(target), re.M)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]


def test_the_readme_shows_what_the_example_prints_and_what_ci_runs(run):
    readme = read(PAGES[0])
    assert run("stratify", EXAMPLE, "--x", "area", "--strata", 5, "--n", 200).stdout in readme
    assert f"\n{read(ROOT / '.ci/run').splitlines()[-1]}\n" in readme
