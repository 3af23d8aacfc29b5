"""Text for training pages: running prose, and composed letters full of names and numbers."""

import re
from pathlib import Path
from random import Random

from faker import Faker

FORTUNES = Path("/usr/share/games/fortunes")
_LOCALES = ["en_US", "en_GB", "en_IE", "en_IN", "nl_NL", "it_IT"]
_TOPICS = [
    *["art", "computers", "cookie", "education", "food", "humorists", "kids", "law", "literature"],
    *["medicine", "news", "people", "politics", "science", "sports", "wisdom", "work"],
]
_LINES = (
    "Re: {company} - Account No. ##-#####",
    "Telephone: (###) ###-####   Fax: (###) ###-####",
    "Invoice ??-####, dated {date}, for {dollar}%,###.##",
    "P.O. Box %###, {city}, {state} #####-####",
    "Order %#### (%# units at {dollar}%#.## each), Model ?%##",
    "cc: ?. ?. {surname}, {name}, Dr. {name}",
    "Meeting at %:#0 p.m. in Room %##?, ext. ####",
    "Balance on %/%#/9#: {dollar}%##,###; interest %.# percent",
    "Attn: Ms. {name}, {job}",
    "{email}",
    "• {company}® (see § %#.#), £%## or ##¢ at %#°F",
    "• {job}: {name} & {name} [©19##] *",
    "{company}, Suite %##, {street}",
)


def sayings() -> list[str]:
    """What could stand in print, of Debian's `fortunes`."""
    files = [(FORTUNES / topic).read_text(encoding="utf-8") for topic in _TOPICS]
    entries = [entry for file in files for entry in file.split("\n%\n")]
    texts = [" ".join(re.split(r"\n\s+-- ", entry)[0].split()) for entry in entries]
    unfit = re.compile(r"http|[-=.!?]{4}|[_*`<>|\\^~]|[^ -~]")
    return [t for t in texts if len(t) < 900 and len(t.split()) > 4 and not unfit.search(t)]


def prose(sentences: list[str], words: int, random: Random) -> list[str]:
    """Paragraphs of consecutive sentences."""
    paragraphs, at = [], random.randrange(len(sentences))
    while words > 0:
        count = random.randint(1, 4)
        paragraphs.append(" ".join(sentences[(at + i) % len(sentences)] for i in range(count)))
        words -= len(paragraphs[-1].split())
        at += count
    return paragraphs


def letter(sentences: list[str], random: Random) -> list[str]:
    """The paragraphs of a business letter between made-up people."""
    local, anywhere = Faker("en_US"), Faker(random.choice(_LOCALES))
    local.seed_instance(random.getrandbits(32))
    anywhere.seed_instance(random.getrandbits(32))

    def date() -> str:
        return f"{local.month_name()} {random.randint(1, 28)}, {random.randint(1950, 2030)}"

    def detail(pattern: str) -> str:
        return local.bothify(pattern, letters="ABCDEFGHIJKLMNOPRSTW").format(
            company=anywhere.company(),
            name=anywhere.name(),
            surname=anywhere.last_name(),
            dollar="$",  # Faker reads a bare one as a digit
            date=date(),
            city=local.city(),
            state=local.state_abbr(),
            street=local.street_address(),
            job=local.job(),
            email=local.company_email(),
        )

    details = [detail(pattern) for pattern in random.sample(_LINES, 7)]
    surname = anywhere.last_name()
    return [
        anywhere.company().upper(),
        *local.address().splitlines(),
        date(),
        f"Mr. {anywhere.first_name()} {surname}",
        *local.address().splitlines(),
        *details[:2],
        f"Dear Mr. {surname}:",
        *prose(sentences, 90, random),
        *details[2:],
        random.choice(["Sincerely,", "Very truly yours,", "Best regards,"]),
        anywhere.name(),
        local.job(),
    ]


def typeset(text: str) -> str:
    """Curly quotes and long dashes, as a printer would set them."""
    text = re.sub(r'(?<![^\s(])"', "“", text).replace('"', "”")
    text = re.sub(r"(?<![^\s(“])'", "‘", text).replace("'", "’")
    return re.sub(r" ?-- ?| - ", "—", text)
