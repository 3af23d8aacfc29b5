import subprocess
import sys

MODULE = """
from pgm_post.formats.file_format import Format
from pgm_post.formats.pages.page import Line, Page, Word

def parse(part):
    return Page([Line(list(map(Word, part.text.split()[1:])))], "toy")

FORMAT = Format("toy", (".toy",), lambda sample: sample.text.startswith("TOY"), page=parse)
"""
SCRIPT = """
import sys
from pgm_post.formats import pages
pages.__path__.append(sys.argv[1])
from pgm_post.jobs.inputs import Reader, input_files
for file in input_files([sys.argv[2]]):
    print(Reader().page(file, Reader().format_of(file)).text)
"""


def test_a_new_format_is_one_file(save):
    folders = save(MODULE, "code/toy.py").parent, save("TOY a b", "pages/a.toy").parent
    run = subprocess.run([sys.executable, "-c", SCRIPT, *folders], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("a b\n", "")
