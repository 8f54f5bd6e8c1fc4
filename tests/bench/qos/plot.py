"""Draws each client's share of the total, second by second, as an SVG file."""
from pathlib import Path

WIDTH, HEIGHT = 820, 330
LEFT, RIGHT, TOP, BOTTOM = 50, 700, 55, 285
COLOURS = ("#d55e00", "#e69f00", "#009e73", "#0072b2")


def text(x, y, words, anchor="middle", colour="#333"):
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">{words}</text>'


def write_plot(path, title, depths, clients, spells):
    start = spells[0].measured_from
    length = int(spells[-1].end - start)
    rates = [[client.iops(start + second, start + second + 1) for client in clients]
             for second in range(length)]
    shares = [[100 * rate / max(1, sum(row)) for rate in row] for row in rates]
    highest = 10 * (int(max(map(max, shares))) // 10 + 1)

    def x(seconds):
        return LEFT + (RIGHT - LEFT) * min(length, max(0, seconds)) / length

    def y(share):
        return BOTTOM - (BOTTOM - TOP) * share / highest

    parts = [f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>',
             text(LEFT, 20, f"{title}: each image's share of all operations", "start"),
             text((LEFT + RIGHT) / 2, HEIGHT - 8, "seconds")]
    for spell in spells:
        left, right = x(spell.start - start), x(spell.end - start)
        parts.append(text((left + right) / 2, TOP - 8, spell.control))
        if spell.control != "none":
            parts.append(f'<rect x="{left:.0f}" y="{TOP}" width="{right - left:.0f}" '
                         f'height="{BOTTOM - TOP}" fill="#eef3f8"/>')
    for share in range(0, highest + 1, 10):
        parts.append(f'<path d="M{LEFT} {y(share):.0f}H{RIGHT}" stroke="#ddd"/>')
        parts.append(text(LEFT - 6, y(share) + 4, f"{share}%", "end"))
    parts += [text(x(second), BOTTOM + 18, second) for second in range(0, length + 1, 10)]
    for index, (depth, colour) in enumerate(zip(depths, COLOURS)):
        points = " ".join(f"{x(second + 0.5):.0f},{y(row[index]):.0f}"
                          for second, row in enumerate(shares))
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" '
                     'stroke-width="2"/>')
        parts.append(text(RIGHT + 10, TOP + 80 - 20 * index, f"queue depth {depth}",
                          "start", colour))
    Path(path).write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" '
        'font-family="sans-serif" font-size="13">\n' + "\n".join(parts) + "\n</svg>\n")
