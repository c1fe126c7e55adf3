import pytest

from datamodules.sources.files import Files
from datamodules.table import Request
from dfl.errors import on_command_line


@pytest.fixture
def read(tmp_path):
    def read(content, zone=None, column="price", time=None, **options):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        wanted = {"price": column} if column else {}
        with on_command_line():  # Advice then names both the setting and the flag.
            return Files(path).read(Request(wanted, {}, time, zone, options))

    return read
