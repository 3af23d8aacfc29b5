"""How much the readers accept. Each limit is far above real use; docs/formats.md lists them."""

MEGABYTE = 1 << 20

LINE = 32 * MEGABYTE  # characters in one line, or in one record of a JSON array
PART = 2 * MEGABYTE  # no limit: a longer book is read in parts of about this many characters
DOCUMENT = 256 * MEGABYTE  # what is read whole: one page of a book, a matrix, a graph file
TRAINING = 1024 * MEGABYTE  # one file or archive of training data, which is held in memory
EXAMPLES = 10_000_000  # in all the training data
POSITIONS = 100_000  # in one lattice
CANDIDATES = 100_000  # at one position
VALUES = 4_000_000  # in one JSON record, which is two million candidates
NESTING = 200  # of XML and HTML elements; the JSON parser stops at 1,024 by itself
ELEMENTS = 3_000_000  # in one page of XML or HTML
WORDS = 1_000_000  # in one page
BOOK = 10_000_000  # words in a book that is read whole
CELLS = 20_000_000  # in one CTC matrix, or one table of BIF
AXES = 32  # of a table, as in numpy
STATES = 1_000_000  # of all the variables of a UAI network together

# Text compresses some 5 to 50 times and a gzip bomb some 1,000 times.
EXPANSION = 500
EXPANSION_FREE = 16 * MEGABYTE
