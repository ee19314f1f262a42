import tomllib

import pytest
import tomli_w

from bdbench.reference_models import channels, load_board, load_part


@pytest.fixture
def variant(tmp_path):
    """A part's example board with changes. A component is "FROM TO VALUE", and None removes any entry."""

    def variant(name, components=(), **tables):
        part = load_part(name)
        data = tomllib.loads(load_board(part).path.read_text(encoding="utf-8"))
        for section in ("components", "strings", "operating"):
            data[section] = channels.for_all(data[section], part.channels)
        tables["components"] = {key: text and _component(text) for key, text in dict(components).items()}
        for section, changes in tables.items():
            if isinstance(changes, dict):
                changes = {key: entry for key, entry in (data[section] | changes).items() if entry is not None}
            data[section] = changes
        path = tmp_path / "variant.toml"
        path.write_text(tomli_w.dumps(data), encoding="utf-8")
        return path

    return variant


def _component(text):
    first, second, value = text.split(maxsplit=2)
    return {"between": [first, second], "value": value, "tolerance": "1 %"}
