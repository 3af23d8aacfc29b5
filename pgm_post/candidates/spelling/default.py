"""The channel and outline of print that every speller starts with (training/models/channel.py)."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from pgm_post.candidates.spelling.channel import Channel
from pgm_post.candidates.spelling.characters import CharacterModel
from pgm_post.formats.model_file import read_stored
from pgm_post.stored import stored

FILE = Path(__file__).with_name("default.safetensors")


@stored("spelling defaults")
@dataclass(frozen=True, eq=False)
class Defaults:
    channel: Channel
    forms: CharacterModel


@cache
def defaults() -> Defaults:
    return read_stored(FILE)
