"""Pictures of a running system, as text and as pixels."""

import math
import sys
import textwrap
import time
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cloudroute_env.model.instance import Instance, context_arrays, is_plain, listed_nodes, title
from cloudroute_env.model.labels import class_names, node_name, regime_names
from cloudroute_env.model.states import contexts_of
from cloudroute_env.support import Array, checks, palette, printable

MODES = ("ansi", "rgb_array", "human")
FRAMES_PER_SECOND = 8
_MOST_ROWS = 40  # Further nodes are summed up in one line.
_WIDTH = 640


class _Row(NamedTuple):
    """A node on show. Its replicas are added to it."""

    nodes: range  # Their positions, from 0.
    busy: int
    servers: int
    waiting: int
    room: int  # For waiting jobs.


@dataclass
class Scene:
    """What a picture shows: the job counts, the last step, and the episode's totals."""

    instance: Instance
    counts: list[int] = field(default_factory=list)
    action: int | None = None
    last_outsourced: bool = False
    last_abandoned: int = 0
    jobs: int = 0
    outsourced: int = 0
    abandoned: int = 0
    earned: float = 0.0
    regime: int = 0
    job_class: int = 0  # That of the job which is to be routed next.
    last_closed: bool = False

    def show(self, state: Array) -> None:
        self.counts = state[: len(self.instance.nodes)].astype(int).tolist()
        classes = len(context_arrays(self.instance).shares)
        self.regime, self.job_class = divmod(int(contexts_of(self.instance, state)), classes)

    def step(self, state: Array, action: int, info: dict[str, Any], reward: float) -> None:
        self.action, self.last_closed = action, action > 0 and self.is_closed(action)
        self.show(state)
        self.earned += reward
        self.last_outsourced, self.last_abandoned = info["outsourced"], info["abandoned"]
        self.jobs += 1
        self.outsourced += self.last_outsourced
        self.abandoned += self.last_abandoned

    @property
    def totals(self) -> str:
        if not self.jobs:
            return "no jobs yet"
        costs = self.instance.outsourcing_cost * self.outsourced + self.abandoned
        profit = f"{1 - costs / self.jobs:.3f}"
        if not is_plain(self.instance):  # Only the reward knows what each job cost.
            profit = f"{self.earned / self.jobs:.4g}"
        return (
            f"jobs {self.jobs:,}   outsourced {self.outsourced:,}   abandoned {self.abandoned:,}"
            f"   profit per job {profit}"
        )

    @property
    def context(self) -> str:
        """The regime and the next job's class, as far as the instance has any."""
        regimes, classes = regime_names(self.instance, 24), class_names(self.instance, 24)
        parts = [f"regime: {regimes[self.regime]}"] if regimes else []
        return "   ".join(parts + ([f"next job: {classes[self.job_class]}"] if classes else []))

    def is_closed(self, node: int) -> bool:
        return not context_arrays(self.instance).allowed[self.job_class, node - 1]

    def condition(self, node: int) -> str:
        """What is unusual about a node for the next job."""
        speed = context_arrays(self.instance).speeds[self.regime, node - 1]
        pace = [] if speed == 1 else [f"speed {speed:.2g}" if speed else "down"]
        return ", ".join(["closed"] * self.is_closed(node) + pace)

    @property
    def route(self) -> str:
        if self.action is None:
            return "waiting for the first job"
        if not self.last_outsourced:
            return f"last job: to {self.label(self.action)}"
        obstacle = "closed to it" if self.last_closed else "full"
        reason = f", as {self.label(self.action)} was {obstacle}" if self.action else ""
        return f"last job: outsourced{reason}"

    def label(self, node: int, longest: int = 14) -> str:
        """A name keeps its number in front, as that is the action."""
        is_alone = range(node - 1, node) in listed_nodes(self.instance)[:node]
        if not (is_alone and self.instance.nodes[node - 1].name):
            return f"node {node}"
        return f"{node} {node_name(self.instance, node - 1, longest)}"

    def heading(self, row: _Row, longest: int = 14) -> str:
        first, last = row.nodes[0] + 1, row.nodes[-1] + 1
        if first == last:
            return self.label(first, longest)
        name = printable(self.instance.nodes[first - 1].name or "")[: longest - 3]
        return f"{first}-{last} {name}" if name else f"nodes {first}-{last}"

    @property
    def losses(self) -> str:
        return f"{self.last_abandoned} just abandoned" if self.last_abandoned else ""

    def rows(self) -> list[_Row]:
        rows = []
        for entry in listed_nodes(self.instance)[:_MOST_ROWS]:
            servers, top = self.instance.nodes[entry[0]].servers, self.instance.capacities[entry[0]]
            busy, size = sum(min(self.counts[k], servers) for k in entry), len(entry)
            waiting = sum(self.counts[entry.start : entry.stop]) - busy
            rows.append(_Row(entry, busy, size * servers, waiting, size * (top - servers)))
        return rows

    @property
    def overflow(self) -> str:
        rest = self.counts[listed_nodes(self.instance)[:_MOST_ROWS][-1].stop :]
        return f"and {len(rest):,} more nodes, with {sum(rest):,} jobs" if rest else ""

    def routed_to(self, row: _Row) -> bool:
        return (self.action or 0) - 1 in row.nodes and not self.last_outsourced


def as_text(scene: Scene) -> str:
    """Under 80 columns of ASCII: # is a busy server, . an idle one and o a waiting job."""
    rows = scene.rows()
    most = max(row.servers for row in rows)
    scale, digits = min(1, 24 / most), len(str(most))
    labels = list(map(scene.heading, rows))
    width = max(7, *map(len, labels))
    lines = [printable(title(scene.instance)), scene.totals, scene.context]
    for label, row in zip(labels, rows, strict=True):
        nodes, busy, servers, waiting, room = row
        bar = ("#" * math.ceil(busy * scale)).ljust(math.ceil(servers * scale), ".")
        queue = (
            "o" * min(waiting, 14)
            + ("+" if waiting > 14 else "")
            + (f" {waiting} waiting" if waiting > 0 else "")
        )
        remarks = ["full"] * (busy + waiting == servers + room) + [scene.condition(nodes[0] + 1)]
        remark = ", ".join(filter(None, remarks))
        lines.append(
            f"{'>' if scene.routed_to(row) else ' '} {label:<{width}} "
            f"{busy:>{digits}}/{servers:<{digits}} {f'[{bar}]':<{math.ceil(most * scale) + 2}} "
            f"{queue}{f' ({remark})' if remark else ''}".rstrip()
        )
        if len(nodes) > 1:
            each = " ".join(str(scene.counts[k]) for k in nodes[:40])
            lines.append("    jobs at each: " + textwrap.shorten(each, 60, placeholder=" ..."))
    lines += [scene.overflow, f"{scene.route}   {scene.losses}".rstrip()]
    return "\n".join(filter(None, lines)) + "\n"


@cache
def _font(size: int, is_ascii: bool) -> Any:
    """Pillow's own font lacks most accented letters. Matplotlib brings one that has them."""
    from PIL import ImageFont

    if is_ascii:
        return ImageFont.load_default(size)
    import matplotlib

    return ImageFont.truetype(f"{matplotlib.get_data_path()}/fonts/ttf/DejaVuSans.ttf", size - 1)


def _cells(
    draw: Any, box: tuple[float, ...], filled: int, total: int, most: int, colour: str
) -> None:
    """A row of `total` cells, in a `box` that has room for `most`. Tiny cells merge into a bar."""
    left, middle, width, height = box
    pitch = min(width / max(most, 1), height)
    spans: list[tuple[float, float, bool]]
    if pitch >= 6:
        pitch = int(pitch)
        spans = [(i * pitch, (i + 1) * pitch - 3, i < filled) for i in range(total)]
    else:
        spans = [(0, count * pitch, on) for count, on in ((total, False), (filled, True)) if count]
    for start, end, on in spans:
        corners = (left + start, middle - height / 2 + 1, left + end, middle + height / 2 - 2)
        draw.rectangle(corners, fill=colour if on else palette.PALE)


def as_pixels(scene: Scene) -> NDArray[np.uint8]:
    """An RGB frame. Its size is fixed by the instance, and a multiple of 16 for video codecs."""
    from PIL import Image, ImageDraw

    rows = scene.rows()
    pitch = 32 if len(rows) <= 6 else 22
    top = 108 if scene.context else 84
    bottom = top + pitch * (len(rows) + 1 + bool(scene.overflow))
    image = Image.new("RGB", (_WIDTH, 16 * math.ceil((bottom + 30) / 16)), "white")
    draw = ImageDraw.Draw(image)

    def write(
        x: float, y: float, text: str, colour: str = palette.INK, size: int = 14, align: str = "l"
    ) -> None:
        draw.text((x, y), text, colour, _font(size, text.isascii()), anchor=f"{align}m")

    write(16, 20, printable(title(scene.instance))[:60], size=18)
    write(16, 44, scene.totals)
    write(16, 68, scene.context)
    write(110, top - 12, "servers busy", palette.BLUE)
    write(380, top - 12, "jobs waiting", palette.GREY)
    most_servers, most_room = max(row.servers for row in rows), max(row.room for row in rows)
    arrow = bottom - pitch / 2 if scene.last_outsourced else None
    for place, row in enumerate(rows):
        (nodes, busy, servers, waiting, room), y = row, top + pitch * (place + 0.5)
        is_long = len(nodes) > 1 or scene.instance.nodes[nodes[0]].name
        write(34, y, scene.heading(row, 10), size=12 if is_long else 14)
        arrow = y if scene.routed_to(row) else arrow
        _cells(
            draw,
            (110, y, 110 if scene.context else 200, 18),
            busy,
            servers,
            most_servers,
            palette.BLUE,
        )
        write(334, y, scene.condition(nodes[0] + 1), palette.VERMILION, 12, "r")
        write(366, y, f"{busy}/{servers}", palette.GREY, 12, "r")
        _cells(draw, (380, y, 210, 18), waiting, room, most_room, palette.ORANGE)
        write(_WIDTH - 16, y, str(waiting), palette.INK if waiting else palette.GREY, 12, "r")
    write(34, top + pitch * (len(rows) + 0.5), scene.overflow, palette.GREY)
    write(34, bottom - pitch / 2, "outsource")
    if arrow is not None:
        draw.polygon([(16, arrow - 7), (28, arrow), (16, arrow + 7)], palette.INK)
    write(16, bottom + 14, scene.route)
    write(_WIDTH - 16, bottom + 14, scene.losses, palette.VERMILION, align="r")
    return np.array(image)


class Renderer:
    """Follows an environment's episode. The "human" mode shows every step in the terminal."""

    def __init__(self, instance: Instance, mode: str) -> None:
        self._mode = checks.choice("render_mode", mode, MODES)
        self._scene = Scene(instance, [0] * len(instance.nodes))
        self._lines_shown = 0

    def reset(self, state: Array) -> None:
        self._scene = Scene(self._scene.instance)
        self._scene.show(state)
        if self._mode == "human":
            self.render()

    def step(self, state: Array, action: int, info: dict[str, Any], reward: float) -> None:
        self._scene.step(state, action, info, reward)
        if self._mode == "human":
            self.render()

    def render(self) -> Any:
        if self._mode == "rgb_array":
            return as_pixels(self._scene)
        text = as_text(self._scene)
        if self._mode == "ansi":
            return text
        if sys.stdout.isatty() and self._lines_shown:
            time.sleep(1 / FRAMES_PER_SECOND)
            print(f"\x1b[{self._lines_shown}F\x1b[J", end="")  # Over the last picture.
        print(text, end="", flush=True)
        self._lines_shown = text.count("\n")
        return None
