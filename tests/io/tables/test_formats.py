"""One table gives the same cells, whatever format it was saved in."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from densreg.io.tables import TableError, open_table, read_table
from tests.io.tables.support import FRAME
from tests.support import DATA, ENERGY_VARIANTS, needs_energy_variants


@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_every_format_gives_the_same_cells(path, writer):
    with path.open("wb") as file:
        getattr(FRAME.set_axis([5, 7, 6]), writer)(file)
    with open_table(path) as table:
        assert table.names == list(FRAME)
        frame = table.read(dict.fromkeys(table.names))
        levels = table.read({"zone": "category", "ok": "category"})
    assert frame.index[0] == (1 if writer == "to_parquet" else 2)
    for name in ("x", "zone", "day", "ok"):
        assert_array_equal(frame[name], FRAME[name])
    assert frame["town"].dropna().tolist() == ["NA", "Oslo"]
    assert levels.dropna().to_dict("list") == {"zone": ["3", "2.5"], "ok": ["true", "true"]}


@pytest.mark.parametrize(("member", "message"), [("content.xml", ".ods"), ("t.csv", "zip archive")])
def test_other_archives_are_refused(path, member, message):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(member, "a,b\n1,2\n")
    with pytest.raises(TableError, match=message):
        read_table(path)


def test_look_alikes_of_the_energy_files_give_the_same_numbers(path):
    values = np.random.default_rng(0).uniform(0, 800, (20, 4)).round(2)
    frame = pd.DataFrame(values, columns=["X1", "X2", "Y1", "Y2"])
    plain = frame.to_csv(index=False, lineterminator="\n")
    attributes = "".join(f"@attribute {name} numeric\n" for name in frame)
    for text in (
        "\ufeff" + plain.split("\n", 1)[1].strip(),
        "\ufeff" + plain.replace(",", ";").replace(".", ",") + ";;;\r\n" * 50,
        plain.replace("\n", ",,\r\r\n").strip(),
        frame.to_csv(lineterminator="\n").replace("\n", ",,\r\n"),
        f"@relation e\n\n{attributes}\n@data\n" + plain.split("\n", 1)[1],
    ):
        path.write_bytes(text.encode())
        assert_array_equal(read_table(path), values)


@needs_energy_variants
def test_the_energy_table_as_ten_people_saved_it_gives_the_same_numbers():
    original = pd.read_excel(DATA / "ENB2012_data.xlsx").iloc[:768, :10].to_numpy()
    assert_array_equal(read_table(DATA / "ENB2012_data.xlsx"), original)
    assert len(ENERGY_VARIANTS) == 10
    for path in ENERGY_VARIANTS:
        values, expected = read_table(path).to_numpy().tolist(), original.copy()
        if path.suffix != ".xlsx":
            expected[expected == 6.366] = 6366 if "corrupt" in path.name else 6.37
        order = sorted if "reordered" in path.name else list
        assert order(values) == order(expected.tolist()), path.name
