import _thread
import gzip
import os
import signal
import threading

import pytest

from pgm_post.errors import Error
from pgm_post.formats.text.files import head, lines, read_text, read_verbatim

WESTERN = "Café “crème”\nnaïve señor\n"
CHINESE = "中文识别，后处理\n手写汉字\n"


def read(path, encoding=None):
    return "".join(line + "\n" for _, line in lines(path, encoding))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.filterwarnings("error")
def test_marked_encodings_line_ends_and_gzip_change_nothing(save, encoding, end, pack):
    path = save(pack(WESTERN.replace("\n", end).encode(encoding)), "dossier é/a b.txt")
    assert read(path) == read_text(path) == head(path) == WESTERN


@pytest.mark.parametrize(("text", "encoding"), [(WESTERN, "cp1252"), (CHINESE, "gb18030")])
@pytest.mark.parametrize("ascii_before", [0, 4095, 200_001])
def test_legacy_encodings_are_guessed_with_a_warning(save, text, encoding, ascii_before):
    text = "a" * ascii_before + text
    with pytest.warns(UserWarning, match="--encoding"):
        assert read(save(text.encode(encoding))) == text


def test_an_accent_as_the_last_byte_is_enough_to_guess_from(save):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read_text(save("café".encode("cp1252"))) == "café"


def test_an_encoding_that_cannot_be_guessed_names_the_line_and_the_flag(save):
    path = save("one\nПривет, мир\n".encode("cp1251"))
    with pytest.raises(Error, match=r"line 2: .*--encoding"):
        read(path)
    assert read(path, "cp1251") == "one\nПривет, мир\n"


def test_a_declared_encoding_is_used_unless_the_file_was_saved_again(save):
    text = '<?xml version="1.0" encoding="KOI8-R"?><a>мир</a>'
    assert read_verbatim(save(text.encode("koi8-r"))) == (text, "koi8-r")
    assert read_verbatim(save(text)) == (text, "utf-8")


def test_characters_and_line_ends_may_straddle_blocks(save):
    text = "é中\r\n" * 60_000
    assert list(lines(save(text))) == [(number, "é中") for number in range(1, 60_001)]


def test_standard_input_is_whole_after_it_was_looked_into(stdin):
    text = "".join(f"line {number}\n" for number in range(30_000))
    path = stdin(gzip.compress(text.encode()))
    assert head(path) == head(path) == text[: len(head(path))]
    assert read(path) == text


def test_a_named_pipe_is_whole_after_it_was_looked_into(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=("a\nb\n",), daemon=True)
    writer.start()
    assert head(pipe) == read(pipe) == "a\nb\n"
    writer.join()


def test_a_pending_signal_is_heard_while_a_pipe_is_idle(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    heard = threading.Event()

    def trickle():
        with pipe.open("wb", buffering=0) as stream:
            stream.write(b"a\n")
            heard.wait(0.2)  # Let the reader start to wait.
            _thread.interrupt_main(signal.SIGUSR1)  # Leaves it pending, and breaks off no read.
            stream.write(b"heard\n" if heard.wait(20) else b"unheard\n")

    previous = signal.signal(signal.SIGUSR1, lambda *_: heard.set())
    try:
        threading.Thread(target=trickle, daemon=True).start()
        assert read(pipe) == "a\nheard\n"
    finally:
        signal.signal(signal.SIGUSR1, previous)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"some text\n" * 100, mtime=0)[:-12], "cut short"),
        (b"PK\3\4 a workbook", "save it as CSV"),
        (b"text, and more text, and yet more text\nwith \0 in it", "line 2: holds binary"),
    ],
)
def test_a_wrong_file_is_named(save, content, cause):
    with pytest.raises(Error, match=f"input.*{cause}"):
        read(save(content))


def test_missing_files_folders_and_unknown_encodings_are_refused(save, tmp_path):
    with pytest.raises(Error, match="absent: no such file"):
        read(tmp_path / "absent")
    with pytest.raises(Error, match="is a directory"):
        read(tmp_path)
    with pytest.raises(Error, match="unknown encoding 'zip'"):
        read(save("a"), "zip")
