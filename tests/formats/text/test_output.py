import errno
import gzip
import os
import stat
import threading

import pytest

from pgm_post.errors import Error
from pgm_post.formats.text.output import atomic, protect_inputs


def write(path, text="né"):
    with atomic(path) as stream:
        stream.write(text)


def test_a_file_is_replaced_through_its_link_and_keeps_its_mode(save, tmp_path):
    path = save("old")
    path.chmod(0o640)
    (link := tmp_path / "link").symlink_to(path)
    write(link)
    assert link.is_symlink()
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == ("né".encode(), 0o640)


def test_an_interrupt_leaves_the_old_file_and_no_draft(save, tmp_path):
    path = save("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as stream:
        stream.write("new")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_full_disk_leaves_the_old_file_and_no_draft(save, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = save("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(Error, match="input: cannot write: no space left"):
        write(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    reader.start()
    write(pipe)
    reader.join()
    assert received == ["né".encode()]
    assert pipe.is_fifo()


def test_standard_output_stays_open_and_a_gz_name_compresses(capsys, tmp_path):
    write(None)
    write("-")
    assert capsys.readouterr().out == "néné"
    write(tmp_path / "a.gz")
    assert gzip.decompress((tmp_path / "a.gz").read_bytes()).decode() == "né"


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(Error, match="absent/out: cannot write"):
        write(tmp_path / "absent" / "out")


def test_an_output_may_not_be_an_input_under_any_name(save, tmp_path):
    path, other = save("a", "in/a"), save("b", "b")
    (tmp_path / "soft").symlink_to(path)
    (tmp_path / "hard").hardlink_to(path)
    clashes = [(tmp_path / "soft", path), (tmp_path / "hard", path), (path, path.parent)]
    for output, source in [*clashes, (path.parent, path.parent)]:
        with pytest.raises(Error, match="also an input"):
            protect_inputs(output, ["zip", source])
    for output in (other, tmp_path / "new", None):
        protect_inputs(output, ["zip", path])
