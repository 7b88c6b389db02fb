import re
import struct

import pytest

from ros_locpower import InputError
from ros_locpower._recordings.bag import Bag
from support.bags import START, journey, write_bag, write_ros1_bag


def poses_in(path):
    return len(list(Bag(path).records({"/r0/pose"})))


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize(("storage", "suffix"), [("MCAP", ".mcap"), ("SQLITE3", ".db3")])
def test_only_a_split_bags_last_file_may_be_cut(tmp_path, caplog, storage, suffix, kept):
    (folder := tmp_path / "run").mkdir()
    for number in (9, 10):
        part = write_bag(tmp_path / str(number), journey(5, start=START + 5 * number), storage)
        next(part.glob(f"*{suffix}")).rename(last := folder / f"run_{number}{suffix}")
    last.write_bytes(last.read_bytes()[: int(kept * last.stat().st_size)])
    assert poses_in(folder) == 50
    assert f"skipping the bag's last file: {last}" in caplog.text
    last.rename(folder / f"run_8{suffix}")
    with pytest.raises(InputError, match="run_8"):
        Bag(folder)


def test_a_ros1_index_that_misstates_its_length_is_read_by_its_count(tmp_path):
    path = write_ros1_bag(tmp_path / "old.bag")
    data = bytearray(path.read_bytes())
    (found,) = re.finditer(rb"op=\x04", data)
    start = data.rindex(struct.pack("<I", 47), 0, found.start())
    assert struct.unpack_from("<I", data, start + 51) == (12 * 120,)
    struct.pack_into("<I", data, start + 51, 20 * 120)
    path.write_bytes(data)
    assert poses_in(path) == 120
