#!/usr/bin/env python3
"""Makes screenshot.svg from the real program, running its demo in tmux.

usage: cargo build && docs/screenshot.py target/debug/pawl
"""

import html
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COLUMNS, ROWS = 110, 24
CELL_WIDTH, CELL_HEIGHT, MARGIN = 8.4, 17, 12
INK, PAPER = "#d8dee9", "#171a21"
BASIC = ["#171a21", "#d75f5f", "#00af5f", "#d78700", "#0087d7", "#d75faf", "#00afaf", INK]
# Each key, after the text that shows that the screen is ready for it.
SCRIPT = [("kinescope", "j"), ("✗", "/"), ("", "kine"), ("", "Enter"), ("", "Space"), ("", "Escape")]


def capture(pawl):
    with tempfile.TemporaryDirectory() as folder:
        environment = {"PATH": os.environ["PATH"], "HOME": folder, "LANG": "C.UTF-8"}

        def tmux(*arguments):
            command = ["tmux", "-u", "-S", f"{folder}/socket", *arguments]
            return subprocess.check_output(command, env=environment, cwd=folder, text=True)

        tmux("new-session", "-d", "-x", str(COLUMNS), "-y", str(ROWS), pawl)
        try:
            for awaited, key in SCRIPT:
                deadline = time.monotonic() + 20
                while awaited not in tmux("capture-pane", "-p"):
                    if time.monotonic() > deadline:
                        sys.exit(f"the screen never showed {awaited}")
                    time.sleep(0.1)
                tmux("send-keys", key)
                time.sleep(0.5)
            return tmux("capture-pane", "-p", "-e", "-N")
        finally:
            tmux("kill-server")


def colour(number):
    if number < 16:
        return BASIC[number % 8]
    if number >= 232:
        return "#" + f"{8 + 10 * (number - 232):02x}" * 3
    levels = [(number - 16) // step % 6 for step in (36, 6, 1)]
    return "#" + "".join(f"{level and 55 + 40 * level:02x}" for level in levels)


def restyle(style, codes):
    codes = iter(int(code or 0) for code in codes.split(";"))
    for code in codes:
        if code == 0:
            style.clear()
        elif code in (38, 48):
            next(codes)
            style["ink" if code == 38 else "paper"] = colour(next(codes))
        elif code in (39, 49):
            style.pop("ink" if code == 39 else "paper", None)
        elif code in (1, 22):
            style["bold"] = code == 1
        elif code in (7, 27):
            style["reverse"] = code == 7


def draw(screen):
    shapes, style = [], {}
    for row, line in enumerate(screen.splitlines()):
        column, y = 0, MARGIN + row * CELL_HEIGHT
        for codes, text in re.findall(r"\x1b\[([0-9;]*)m|([^\x1b]+)", line):
            if not text:
                restyle(style, codes)
                continue
            ink, paper = style.get("ink", INK), style.get("paper", PAPER)
            if style.get("reverse"):
                ink, paper = paper, ink
            x = MARGIN + column * CELL_WIDTH
            if paper != PAPER:
                size = f'width="{len(text) * CELL_WIDTH + 0.5:.1f}" height="{CELL_HEIGHT}"'
                shapes.append(f'<rect x="{x:.1f}" y="{y}" {size} fill="{paper}"/>')
            weight = ' font-weight="bold"' if style.get("bold") else ""
            for word in re.finditer(r"\S+", text):
                # A place for each letter keeps the columns straight in any font.
                places = " ".join(f"{x + at * CELL_WIDTH:.1f}" for at in range(*word.span()))
                shapes.append(
                    f'<text x="{places}" y="{y + 13}" fill="{ink}"{weight}>{html.escape(word[0])}</text>'
                )
            column += len(text)
    width, height = round(COLUMNS * CELL_WIDTH + 2 * MARGIN), ROWS * CELL_HEIGHT + 2 * MARGIN
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-size="14" '
        'font-family="DejaVu Sans Mono, Menlo, Consolas, monospace">'
        f'<rect width="100%" height="100%" rx="8" fill="{PAPER}"/>'
    )
    return "\n".join([head, *shapes, "</svg>\n"])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    picture = draw(capture(str(Path(sys.argv[1]).resolve())))
    Path(__file__).with_suffix(".svg").write_text(picture, encoding="utf-8")
