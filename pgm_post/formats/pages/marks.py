"""What a page says about its text beside the words: its language, its role, its drop capitals."""

import re

# ISO 639-1, with the three-letter codes and the names that files use in its place.
_LANGUAGES = """
ar ara arabic, bg bul bulgarian, ca cat catalan, cs ces cze czech, cy cym wel welsh, da dan danish,
de deu ger frk german, el ell gre greek, en eng english, es spa spanish, et est estonian,
fa fas per persian farsi, fi fin finnish, fr fra fre french, ga gle irish, he heb hebrew,
hi hin hindi, hr hrv croatian, hu hun hungarian, is isl ice icelandic, it ita italian,
ja jpn japanese, ko kor korean, la lat latin, lt lit lithuanian, lv lav latvian, nl nld dut dutch,
no nor norwegian, pl pol polish, pt por portuguese, ro ron rum romanian, ru rus russian,
sk slk slo slovak, sl slv slovene slovenian, sr srp serbian, sv swe swedish, th tha thai,
tr tur turkish, uk ukr ukrainian, vi vie vietnamese, yi yid yiddish, zh zho chi chinese
"""
_CODES = {name: each.split()[0] for each in _LANGUAGES.split(",") for name in each.split()}
_NO_LANGUAGE = ("und", "mul", "mis", "zxx", "osd", "equ", "other")
_ASIDE = re.compile(
    r"header|footer|caption|(foot|end|side).?note|margin|page.?n[ou]|float|catch|signature|credit"
    r"|running|advert|(?<![a-z])table|illustration|figure|incut|artefact|^rt$",
    re.IGNORECASE,
)
# After A, I or O: one letter, or the rest of a word that often begins a chapter.
_REST = re.compile(
    r"([b-z]|fter|nd|ll|bout|mong|lthough|nother|lmost|gain|ts|nto|nce|ne|ur|ver|ften|nly)(?!\w)",
    re.IGNORECASE,
)


def language_code(mark: str | None) -> str | None:
    """The language of a code such as en-GB, deu or chi_sim. A list or a script names none."""
    found = re.fullmatch(r"([a-z]{2,3})([-_][\w-]*)?", (mark or "").strip().lower())
    return _CODES.get(found[1], found[1]) if found and found[1] not in _NO_LANGUAGE else None


def language_named(name: str | None) -> str | None:
    """The language of a name such as German or EnglishUnitedStates, if it is a common one."""
    words = map(str.lower, re.findall("[A-Za-z][a-z]{3,}", name or ""))
    return next((_CODES[word] for word in words if word in _CODES), None)


def is_aside(label: str | None) -> bool:
    """Whether a block with this label stands outside the running text."""
    return bool(label and _ASIDE.search(label))


def begins_word(capital: str, following: str, language: str | None) -> bool:
    """Whether a drop capital that the file sets apart is the start of the word after it."""
    is_word = capital.strip()[-1:] in ("A", "I", "O") and language in (None, "en")
    return not is_word or bool(_REST.match(following.strip()))
