#!/usr/bin/env python3
"""Records the README's animation, screenshot.svg, by running pawl's demo in tmux.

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

COLUMNS, ROWS = 110, 18
CELL_WIDTH, CELL_HEIGHT, MARGIN = 8.4, 17, 12
INK, PAPER = "#d8dee9", "#171a21"
BASIC = ["#171a21", "#d75f5f", "#00af5f", "#d78700", "#0087d7", "#d75faf", "#00afaf", INK]
# One entry for each frame: the keys to press, the text that shows that the screen is ready, the
# seconds to show the frame for, and its caption.
SCRIPT = [
    ([], "✗", 2.5, "Each tab is a disk. This one holds Haiku."),
    (["/", "mu"], "/ mu", 0.5, "Press / to search."),
    (["sic"], "1 of 22", 2, "Press / to search."),
    (["Enter", "i"], "y apply", 3, "Press i to see what an install needs."),
    (["y"], "Installed gramophone", 2.5, "Press y to apply it."),
    (["z"], "Undo transaction", 2, "Press z to undo it."),
    (["y"], "Undid", 2, "Press z to undo it."),
    (["Escape", "2"], "burrow", 2.5, "The same keys work on SvarDOS, KittenOS NEO and KISS Linux."),
]


def record(pawl):
    """Returns the screen after each entry of SCRIPT, as text with colour codes."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {"PATH": os.environ["PATH"], "HOME": folder, "LANG": "C.UTF-8"}

        def tmux(*arguments):
            command = ["tmux", "-u", "-S", f"{folder}/socket", *arguments]
            return subprocess.check_output(command, env=environment, cwd=folder, text=True)

        tmux("new-session", "-d", "-x", str(COLUMNS), "-y", str(ROWS), pawl)
        try:
            screens = []
            for keys, awaited, _, _ in SCRIPT:
                for key in keys:
                    tmux("send-keys", key)
                    time.sleep(0.2)
                deadline = time.monotonic() + 20
                while awaited not in tmux("capture-pane", "-p"):
                    if time.monotonic() > deadline:
                        sys.exit(f"the screen never showed {awaited}")
                    time.sleep(0.1)
                time.sleep(0.5)
                screens.append(tmux("capture-pane", "-p", "-e", "-N"))
            return screens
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


def draw_text(text, column, row, ink, bold=False):
    # textLength keeps the columns straight in any monospace font.
    x, y = MARGIN + column * CELL_WIDTH, MARGIN + row * CELL_HEIGHT + 13
    weight = ' font-weight="bold"' if bold else ""
    return (
        f'<text x="{x:.1f}" y="{y}" textLength="{len(text) * CELL_WIDTH:.1f}" fill="{ink}"{weight}>'
        f"{html.escape(text)}</text>"
    )


def draw_screen(screen):
    shapes, style = [], {}
    for row, line in enumerate(screen.splitlines()):
        column = 0
        for codes, text in re.findall(r"\x1b\[([0-9;]*)m|([^\x1b]+)", line):
            if not text:
                restyle(style, codes)
                continue
            ink, paper = style.get("ink", INK), style.get("paper", PAPER)
            if style.get("reverse"):
                ink, paper = paper, ink
            if paper != PAPER:
                x, y = MARGIN + column * CELL_WIDTH, MARGIN + row * CELL_HEIGHT
                size = f'width="{len(text) * CELL_WIDTH + 0.5:.1f}" height="{CELL_HEIGHT}"'
                shapes.append(f'<rect x="{x:.1f}" y="{y}" {size} fill="{paper}"/>')
            # SVG collapses runs of spaces, so each phrase between them is placed separately.
            for phrase in re.finditer(r"\S+(?: \S+)*", text):
                start = column + phrase.start()
                shapes.append(draw_text(phrase[0], start, row, ink, style.get("bold")))
            column += len(text)
    return shapes


def animate(screens):
    """Returns an SVG that shows the screens in turn. Without animation it shows the first."""
    total = sum(seconds for _, _, seconds, _ in SCRIPT)
    rules, frames, start = [], [], 0
    for number, (screen, (_, _, seconds, caption)) in enumerate(zip(screens, SCRIPT)):
        shown, hidden = 100 * start / total, 100 * (start + seconds) / total
        rules.append(
            f"@keyframes f{number}{{{shown:.2f}%{{opacity:1}}{hidden:.2f}%,100%{{opacity:0}}}}"
            f"#f{number}{{animation:f{number} {total}s step-end infinite}}"
        )
        shapes = [*draw_screen(screen), draw_text(caption, 1, ROWS + 1, BASIC[3], bold=True)]
        frames.append(f'<g id="f{number}" opacity="{int(number == 0)}">{"".join(shapes)}</g>')
        start += seconds
    width, height = round(COLUMNS * CELL_WIDTH + 2 * MARGIN), (ROWS + 2) * CELL_HEIGHT + 2 * MARGIN
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-size="14" '
        'font-family="DejaVu Sans Mono, Menlo, Consolas, monospace">'
        f'<rect width="100%" height="100%" rx="8" fill="{PAPER}"/>'
    )
    return "\n".join([head, "<style>", *rules, "</style>", *frames, "</svg>\n"])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    picture = animate(record(str(Path(sys.argv[1]).resolve())))
    Path(__file__).with_suffix(".svg").write_text(picture, encoding="utf-8")
