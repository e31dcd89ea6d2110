"""The command line's own behaviour: output, exit status and files."""

import json
import os
import re
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

import eqmodel
from eqmodel.cli import app
from eqmodel.numerics import attempts


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, words)


def test_json_and_out(cli, tmp_path):
    done = cli("steady", "step-feed", "--set", "r=10 %", "--json", "--out", "a/b")
    printed = json.loads(done.stdout)
    assert (done.exit_code, printed["status"], printed["units"]["effluent.TN"]) == (0, "solved", "mg N/L")
    # A tenth of the influent brings the COD to denitrify 12 of its 30 mg N/L.
    assert printed["values"]["effluent.TN"] == pytest.approx(18)
    assert eqmodel.load_result(tmp_path / "a/b").values == printed["values"]


@pytest.mark.parametrize(
    ("words", "code", "status", "message"),
    [
        ("steady step-fed", 2, "bad input", "Did you mean 'step-feed'"),
        ("steady", 2, "bad input", "PLANT"),
        ("stedy step-feed", 2, "bad input", "stedy"),
        ("steady step-feed --sett r=1", 2, "bad input", "--set"),
        ("steady step-feed --time-limit soon", 2, "bad input", "--time-limit"),
        ("steady step-feed --set r", 2, "bad input", "NAME=VALUE"),
        ("steady step-feed --set r=0,2", 2, "bad input", "decimal point"),
        ("steady step-feed --set r=0.2 --set r=0.3", 2, "bad input", "given twice"),
        ("steady step-feed --limit effluent.TN<=9**9**9", 2, "bad input", "limit of 100"),
        ("steady step-feed --limit effluent.TN<=1", 1, "infeasible", "effluent.TN<=1"),
        ("run absent.toml", 2, "bad input", "no such file"),
    ],
)
def test_a_failure_is_one_object_too(cli, tmp_path, words, code, status, message):
    done = cli(*words.split(), "--json", "--out", "out")
    printed = json.loads(done.stdout)
    assert (done.exit_code, printed["status"]) == (code, status)
    assert message in printed["message"]
    assert [path.name for path in tmp_path.iterdir()] == ["out"] * (status == "infeasible")
    plain = cli(*words.split())
    assert (plain.exit_code, plain.stdout) == (code, "")
    assert message in plain.stderr


def test_what_a_library_prints_stays_out_of_json(cli, monkeypatch, capfd):
    result = eqmodel.steady("step-feed")
    monkeypatch.setattr(eqmodel, "steady", lambda *_, **__: (print("noise"), os.write(1, b"banner"), result)[2])
    assert json.loads(cli("steady", "step-feed", "--json").stdout)["status"] == "solved"
    assert capfd.readouterr().out == ""


def test_a_bad_folder_is_refused_before_the_run(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(eqmodel, "steady", lambda *_, **__: pytest.fail("ran"))
    (tmp_path / "file").write_text("mine")
    done = cli("steady", "step-feed", "--out", "file/results")
    assert done.exit_code == 2
    assert "'file' is a file" in done.stderr


def test_new_does_not_overwrite_unasked(cli, tmp_path):
    (tmp_path / "works.toml").write_text("mine")
    assert cli("new", "step-feed", "works.toml").exit_code == 2
    assert (tmp_path / "works.toml").read_text() == "mine"
    assert cli("new", "step-feed", "works.toml", "--force").exit_code == 0
    assert cli("steady", "works.toml").stdout.startswith("works: steady state, solved")


def test_show(cli):
    shown = json.loads(cli("show", "bsm1", "--set", "Y_A=0.25", "--json").stdout)
    assert (shown["states"], shown["settings"]["Qa"]["value"]) == (145, 55338)
    assert shown["kinetics"]["processes"]["nitrifier growth"]["stoichiometry"]["S_NO"] == pytest.approx(1 / 0.25)
    text = cli("show", "ditch").stdout
    for words in ("time with air", "effluent.NH4", "tank-series", "Petersen matrix", "Degrees of freedom"):
        assert words in text
    assert "Degrees of freedom" in cli("show", "mle-design").stdout
    assert "Petersen matrix" in cli("show", "asm1").stdout
    assert cli("show", "ditch", "--format", "markdown").stdout.startswith("# ditch")


def test_list_loads_no_heavy_library():
    code = "from eqmodel.cli import app; import sys; app(['list'], standalone_mode=False); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"bsm1", "asm1"} <= set(words)
    assert not {"numpy", "sympy", "pandas", "pyomo", "pint"} & set(words)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_long_run_shows_progress_and_can_be_stopped(cli, tmp_path, stop):
    cli("steady", "step-feed", "--out", "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    command = [sys.executable, "-m", "eqmodel", "simulate", "ditch", "--days", "30000", "--out", "out"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert any(line.startswith("simulating: ") for line in process.stderr)
            process.send_signal(stop)
            out, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, out) == (130, "")
    assert "Interrupted" in errors
    assert "Traceback" not in errors
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_verbose_shows_the_solvers_log_beside_json_and_for_that_command_only(cli, monkeypatch):
    result = eqmodel.steady("step-feed")

    def steady(*_, **__):
        with attempts.logged("newton\x1b[2J"):
            return result

    monkeypatch.setattr(eqmodel, "steady", steady)
    done = cli("steady", "step-feed", "--verbose", "--json")
    assert json.loads(done.stdout)["status"] == "solved"
    assert done.stderr.startswith("newton\\x1b[2J, ")
    assert cli("steady", "step-feed").stderr == ""


def test_a_failure_carries_its_code_and_attempts(cli, monkeypatch):
    def steady(*_, **__):
        error = eqmodel.SolveError("no root", code="no-root")
        error.attempts = [{"strategy": "newton", "residual": float("nan")}]
        raise error

    monkeypatch.setattr(eqmodel, "steady", steady)
    printed = json.loads(cli("steady", "step-feed", "--json").stdout)
    assert (printed["status"], printed["code"]) == (eqmodel.Status.NOT_CONVERGED, "no-root")
    assert printed["attempts"] == [{"strategy": "newton", "residual": None}]


@pytest.mark.parametrize("words", [["--set", "'r=10", "%'"], ["--set='r=0.1'"], ["--set", "r=10", "%"]])
def test_a_value_that_a_windows_shell_has_mangled_is_explained(cli, words):
    done = cli("steady", "step-feed", *words)
    assert done.exit_code == 2
    assert 'in double quotes, as in --set "AT=36 min"' in done.stderr


def test_on_windows_a_star_is_not_replaced_by_file_names(tmp_path):
    """Click asks os.name just before it reads the arguments."""
    (tmp_path / "r=0.1").touch()
    code = (
        "import os, sys, types, click.core, eqmodel.cli;"
        "click.core.os = types.SimpleNamespace(**vars(os) | {'name': 'nt'});"
        "eqmodel.steady = lambda plant, settings, **_: settings;"
        "eqmodel.cli.main()"
    )
    command = [sys.executable, "-c", code, "steady", "step-feed", "--set", "r=*"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout.strip() == "{'r': '*'}"


def test_every_option_has_help_in_quotes_that_any_shell_takes():
    for name, command in app.commands.items():
        for parameter in command.params:
            assert parameter.help, (name, parameter.name)
            assert not re.search(r"(?<!\w)'|&&|\\", parameter.help), (name, parameter.name)


def test_control_characters_are_shown_as_text_everywhere(cli, tmp_path):
    odd = r"a\u001b[2J\u009b\u202eb"
    header = 'format = "eqmodel-{}"\nversion = 1\nbase = "{}"\n' + f'name = "{odd}"\ndescription = "{odd}"\n'
    entry = f'{{ value = 1, description = "{odd}" }}'
    (tmp_path / "k.toml").write_text(header.format("kinetics", "asm1") + f"[parameters]\nidle = {entry}")
    (tmp_path / "p.toml").write_text(header.format("plant", "mle") + f'kinetics = "k.toml"\n[settings]\nx = {entry}')
    texts = [cli("show", "k.toml", "--format", form).stdout for form in ("text", "markdown", "latex")]
    texts += [cli("show", "p.toml").stdout, cli("steady", "p.toml", "--out", "out").stdout]
    texts += [cli("steady", "p.toml", "--set", "y=1").stderr, repr(eqmodel.load("p.toml"))]
    texts += [(tmp_path / "out" / name).read_text("utf-8") for name in ("values.csv", "report.html", "repeat.toml")]
    for text in texts:
        assert "202e" in text
        assert not re.search("[\x1b\x9b\u202e]", text)
