"""The channel and the judge that every speller starts with. training/channel.py makes them."""

from functools import cache
from pathlib import Path

from safetensors.numpy import load_file, save_file

from pgm_post.candidates.spelling.channel import Channel
from pgm_post.candidates.spelling.judge import Judge
from pgm_post.candidates.spelling.network import Network

_FILE = Path(__file__).with_name("default.safetensors")
_LAYERS = ("hidden", "output", "direct")


@cache
def default_networks() -> tuple[Channel, Judge]:
    arrays = load_file(_FILE)
    channel, judge = (
        Network(*(arrays[f"{name}.{layer}"] for layer in _LAYERS)) for name in ("channel", "judge")
    )
    return Channel(channel), Judge(judge)


def save_default_networks(channel: Channel, judge: Judge) -> None:
    networks = {"channel": channel.network, "judge": judge.network}
    arrays = {
        f"{name}.{layer}": getattr(network, layer)
        for name, network in networks.items()
        for layer in _LAYERS
    }
    save_file(arrays, _FILE)
    default_networks.cache_clear()
