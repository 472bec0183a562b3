import pytest

from optplan.tables import Source


@pytest.fixture
def source(tmp_path):
    """Write text or bytes to a file, and return it as data in hours with one temperature."""

    def write(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Source(path, **{"time_unit": "h", "stresses": {"temperature": "degC"}, **options})

    return write
