import io
import math
import tarfile

import pytest

from pgm_post.errors import Error
from pgm_post.formats.corpora.corpus_file import read_corpus

ARPA = "made today\n\\data\\\nngram 1=2\nngram 2=1\n\n\\1-grams:\n-1\ta\t0.5\n-2 7\n\n\\2-grams:\n-3\ta 7\n\n\\end\\\n"  # noqa: E501
CONLLU = "\n".join(
    [
        "# text = I don't.",
        "1\tI\tI\tPRON\tPRP\t_\t_\t_\t_\t_",
        "2-3\tdon't\t_\t_\t_\t_\t_\t_\t_\tSpaceAfter=No",
        "2\tdo\tdo\tAUX\tVBP\t_\t_\t_\t_\t_",
        "3\tn't\tnot\tPART\tRB\t_\t_\t_\t_\t_",
        "3.1\tgo\tgo\tVERB\tVB\t_\t_\t_\t_\t_",
        "4\t.\t.\tPUNCT\t_\t_\t_\t_\t_\t_",
        "",
        "1\t#\t#\tSYM\t_\t_\t_\t_\t_\t_",
    ]
)


def rows(path, **options):
    examples = read_corpus(path, **options).examples
    return [(each.text, each.weight, each.fields.get("state")) for each in examples]


@pytest.mark.parametrize(
    "text",
    [
        "zip,weight,state\n00501,2.5,NY\n14260,12000,CA\n",
        "zip\tweight\tstate\r00501\t2.5\tNY\r14260\t12 000\tCA\r",
        "ZIP Code; Weight ;STATE\n00501;2,5;NY\n;;\n\n14260;12.000;CA\n",
        'zip,weight,state\n"=""00501""",2.5,NY\n14260,"12,000",CA\n',
        'zip,weight,state\n\'00501,"2,5",NY\n14260,"1,2E+04",CA\n',
        "Our codes,,\nExported:,today,\n,,\nzip,weight,state\n00501,2.5,NY\n14260,12000,CA\n",
        ",zip,weight,state\n0,00501,2.5,NY\n1,14260,12000,CA\n",
        "zip,count,state\n00501,2.5,NY\nzip,count,state\n14260,12000,CA\n",
    ],
)
@pytest.mark.filterwarnings("error")
def test_csv_as_spreadsheets_save_it(save, stdin, text):
    expected = [("00501", 2.5, "NY"), ("14260", 12000, "CA")]
    assert rows(save(text, "a.csv")) == rows(stdin(text)) == expected


def test_a_doubtful_decimal_mark_names_the_flag_that_settles_it(save):
    path = save("zip;weight\n501;100\n544;1.250\n", "a.csv")
    with pytest.warns(UserWarning, match=r"1\.250 is read as 1250; --decimal"):
        assert rows(path)[1][1] == 1250
    assert rows(path, decimal=".")[1][1] == 1.25
    assert "_spreadsheet" in read_corpus(path, decimal=".").examples[0].fields


def test_columns_titles_and_missing_headers(save):
    assert rows(save("state,ZIP code\nNY,1\n", "a.csv"), column="Zip Code") == [("1", 1, "NY")]
    for text in ("1\n2\n", "zip\n1\n2\n", "Our codes\n\nzip\n1\n2\n"):
        assert rows(save(text, "a.csv")) == [("1", 1, None), ("2", 1, None)]
    with pytest.warns(UserWarning, match="no header"):
        assert rows(save("weight,3\nheight,4\n", "a.csv")) == [
            ("weight", 3, None),
            ("height", 4, None),
        ]
    with pytest.warns(UserWarning, match="line 4: passed over"):
        assert len(rows(save("zip,weight\n1,3\n2,4\nTotal,7\n"))) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("zip,weight\n1,-2\n", "line 2: a weight must be"),
        ("zip,weight\n1,NaN\n", "line 2: a weight must be"),
        ("zip,weight\n1,2\n1,many\n", "line 3: the weight 'many'"),
        ("zip,weight\n1,2\n1,2\n1,2,000\n", "line 4: more cells"),
        ("zip,weight\n1,2\n,2\n", "line 3: the column 'zip' is empty"),
        ('zip,weight\n1,2\n3,4\n"1,2\n3,4\n', "line 4: .*never closed"),
        ("text\nOne, two\nThree, four\n", "line 2: more cells"),
        ("zip,weight\n", "no training data"),
    ],
)
def test_faults_in_csv_are_placed(save, text, cause):
    with pytest.raises(Error, match=cause):
        read_corpus(save(text, "a.csv"))


@pytest.mark.parametrize(
    "text",
    [
        "One, two\nThree, four\n",
        "4111 1111 1111 1111\n5500 0000 0000 0004\n",
        "DE89 3704 0044 0532 0130 00\n",
        "12/03/2020\n01/Jan/2021\n",
        "迈向 充满 希望 的 新 世纪\n",
    ],
)
def test_text_that_resembles_another_format_is_text(save, text):
    assert [row[0] for row in rows(save(text, "a.txt"))] == text.splitlines()


def test_conllu_keeps_words_tags_and_the_written_form(save):
    first, second = read_corpus(save(CONLLU)).examples
    assert (first.text, second.text) == (("I", "do", "n't", "."), ("#",))
    assert first.fields["tag"] == ("PRP", "VBP", "RB", "PUNCT")
    written = zip(first.fields["surface"], first.fields["space_after"], strict=True)
    assert "".join(map("".join, written)) == "I don't. "
    with pytest.raises(Error, match="line 10: broken CoNLL-U"):
        read_corpus(save(CONLLU + "\n2\tcut"))


def test_frequency_lists(save):
    lists = [
        "the 5\nof 2\nthe 1\n",
        "Word\tCount\nthe\t6\nof\t2\n",
        "of the 7\n",
        "AT&T 3 nz\n中文 4\n",
    ]
    corpus = read_corpus([save(text, str(index)) for index, text in enumerate(lists)])
    words = {("the",): 6, ("of",): 2}
    assert corpus.frequencies == [words, words, {("of", "the"): 7}, {("AT&T",): 3, ("中文",): 4}]
    assert rows(save("Chapter 1\n"), format="text") == [("Chapter 1", 1, None)]


def test_a_table_of_words_and_weights_is_no_frequency_list(save):
    assert rows(save("name\tweight\n" + "ann\t3\n" * 20)) == [("ann", 3, None)] * 20


def test_arpa_is_in_natural_logs(save):
    (model,) = read_corpus(save(ARPA)).arpa
    assert model.words == ["a", "7"]
    assert [grams.rows.tolist() for grams in model.orders] == [[[0], [1]], [[0, 1]]]
    scores = [
        score / math.log(10) for grams in model.orders for part in grams[1:] for score in part
    ]
    assert scores == pytest.approx([-1, -2, 0.5, 0, -3, 0])
    faults = [("\\end\\", "", "cut short"), ("1=2", "1=3", "promises 3"), ("-3", "nan", "line 11")]
    for old, new, cause in faults:
        with pytest.raises(Error, match=cause):
            read_corpus(save(ARPA.replace(old, new)))


def test_folders_and_archives_of_tagged_text(save, tmp_path):
    files = {f"c{index}": "\n\tA/at 1-1/2/cd ./.\n" for index in range(10)}
    files |= {"README": "About these files", "index.txt": "c0 news\n"}
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, text in files.items():
            archive.add(save(text, f"corpus/{name}"), name)
    for path in (tmp_path / "corpus", save(packed.getvalue())):
        with pytest.warns(UserWarning, match=r"index\.txt: passed over"):
            examples = read_corpus(path).examples
        assert [(e.text, e.fields["tag"]) for e in examples] == [
            (("A", "1-1/2", "."), ("at", "cd", "."))
        ] * 10
        assert examples[3].place.endswith("c3, line 2")
    with pytest.raises(Error, match="cut short"):
        read_corpus(save(packed.getvalue()[:4096]))


def test_labelled_lattices_train_on_their_truth(save):
    record = '{"positions": [[["1", 9]]], "truth": "7", "context": {"state": "NY"}}'
    assert rows(save(record)) == [("7", 1, "NY")]


def test_real_corpora_have_their_published_sizes(data):
    sentences = read_corpus(data / "english/ewt/en_ewt-ud-dev.conllu.gz").examples
    assert (len(sentences), sum(len(each.text) for each in sentences)) == (2001, 25147)
    models = read_corpus(data / "formats/arpa").arpa
    assert [sum(len(grams.rows) for grams in model.orders) for model in models] == [105, 19, 10]
