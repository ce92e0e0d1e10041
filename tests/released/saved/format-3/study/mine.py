def stay(world):
    while True:
        yield 0


def halved(draw):
    return draw.mean * draw.uniform / 2


def blocks(now):
    return now.blocked
