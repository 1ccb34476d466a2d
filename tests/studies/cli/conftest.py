import pytest

from pymg_studies.cli import main


@pytest.fixture
def pymg(capsys, tmp_path, monkeypatch):
    """Runs a command line here, checks its exit status, and gives all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as ending:
            main(line.split())
        text = "".join(capsys.readouterr())
        assert (ending.value.code or 0) == status, text
        return text

    return run
