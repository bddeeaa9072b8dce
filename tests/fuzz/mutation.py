"""Changes a sample a token at a time, which gets past a parser's first checks more often than bytes do."""

import re

_TOKEN = re.compile(rb'"[^"\n]{0,80}"(?=[:,\]}>/ ])|[A-Za-z_]+|[0-9]+|.', re.DOTALL)
PART = b"part: "
AWKWARD = [
    *(
        b"",
        b",",
        b";",
        b"\t",
        b" ",
        b"::",
        b"|",
        b'"',
        b"\\",
        b"\n",
        b"\r",
        b"\0",
        b"#",
        b"'",
        b"=",
        b"%",
        b"$",
    ),
    *(b"0", b"-1", b"1.0", b"1,234", b"99", b"1e999", b"4294967296", b"9" * 20, b"9" * 400, b"0" * 5000),
    *(
        b"nan",
        b"NaN",
        b"-inf",
        b"NA",
        b"null",
        b"true",
        b"no",
        b"[]",
        b"{}",
        b'""',
        b'"x"',
        b"[[1]]",
        b'{"a":1}',
    ),
    *(b"user", b"item", b"rating", b"date", b"event", b"price", b"id", b"order_id", b"title", b"Total"),
    *(b"dislike", b"a@b.co", b"2024-02-30", b"1/2/03", b"1700000000", b"```\n", b"7:\n", b"\\ud800"),
    *(b"\xff", b"\xff\xff\xff\xff\x0f", b"\xef\xbb\xbf", *(c.encode() for c in "é²٣İ\u2028\xa0\u2212")),
]


def split_name(data):
    """The line that names a part of an archive, if the input has one, and the rest, which may change."""
    name, end, rest = data.partition(b"\n")
    return (name + end, rest) if name.startswith(PART) else (b"", data)


def mutate(data, rng):
    tokens = _TOKEN.findall(data) or [b""]
    for _ in range(rng.choice((1, 1, 1, 2, 3, 6))):
        at, other = rng.randrange(len(tokens)), rng.randrange(len(tokens))
        match rng.randrange(8):
            case 0 | 1 | 2:
                tokens[at] = rng.choice(AWKWARD)
            case 3:
                tokens.insert(at, rng.choice(AWKWARD))
            case 4:
                tokens[at] = tokens[other]
            case 5:
                tokens[at : at + rng.randrange(1, 20)] = [b""]
            case 6:
                tokens[at:at] = tokens[other : other + rng.randrange(1, 20)] * rng.choice((1, 2, 30))
            case 7:
                old, new = tokens[at], rng.choice(AWKWARD)[:30]
                tokens = [new if token == old else token for token in tokens]
    return b"".join(tokens)
