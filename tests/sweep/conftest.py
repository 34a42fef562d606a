import pytest

from spherehu.cli import main


@pytest.fixture
def cli(capsys):
    def call(*arguments, code=0):
        capsys.readouterr()
        assert main(list(map(str, arguments))) == code
        return capsys.readouterr()

    return call
