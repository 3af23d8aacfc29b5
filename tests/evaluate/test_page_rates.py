import json
from random import Random

import jiwer
import pytest

from pgm_post.evaluate.evaluation import LeftOut
from pgm_post.evaluate.page_errors import count_errors, summarise


def test_rates_agree_with_jiwer():
    random = Random(0)
    truths, olds, news = (
        [
            " ".join(random.choices(["a", "The", "the", "cat,", "at"], k=random.randint(1, 30)))
            for _ in range(9)
        ]
        for _ in range(3)
    )
    result = summarise(list(map(count_errors, truths, olds, news)), LeftOut())
    for rate, measure in ((result.wer, jiwer.wer), (result.cer, jiwer.cer)):
        assert (rate.before, rate.after) == pytest.approx(
            (measure(truths, olds), measure(truths, news))
        )


def test_fixed_and_broken_words_are_counted_apart():
    counts = count_errors(
        "it’s the old\nman here", "it's tbe  o1d man here", "it's the old men here"
    )
    assert (counts["words before"], counts["fixed"], counts["broken"]) == (2, 2, 1)


def test_a_folder_is_measured_despite_a_broken_page(command, tmp_path):
    files = {
        "a.txt": "Tbe old man went home.",
        "a.gt.txt": "The old man went home.",
        "empty.txt": "\ufeff",
        "empty.gt.txt": "",
        "lonely.txt": "No truth.",
        "cut.xml": "<alto><TextLine",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, "utf-8")
    status, out, err = command("evaluate", "english", tmp_path, "--json")
    result = json.loads(out)
    assert (status, result["pages"], result["fixed"]) == (1, 2, 1)
    assert result["wer"] == {"count": 5, "before": 0.2, "after": 0}
    assert (result["left_out"]["bad"], result["left_out"]["no_truth"]) == (1, 1)
    assert "cut.xml" in err
