"""Nexmark's events, from a seed, and its queries as the shared corpus has them."""

import random
import re

from support.reference import shared
from support.samples import moment
from support.tables import Table, computed

# Of each fifty events, one is a person, three are auctions and the rest are bids.
ROUND, AUCTIONS_IN_A_ROUND = 50, 3
FIRST_ID = 1000
# What each query's rows are told apart by, for those that update them.
KEYS = {
    4: ["id"],
    9: ["id"],
    15: ["day"],
    16: ["channel", "day"],
    17: ["auction", "day"],
    18: ["auction", "bidder"],
    19: ["auction", "rank_number"],
}
COMPARED = [number for number in range(24) if number not in (6, 12, 13, 14)]


def events(count, per_second):
    """Most bids go to a few auctions and come from a few bidders, as in Nexmark."""
    dice = random.Random(23)
    filler = "".join(dice.choices("abcdefghijklmnopqrstuvwxyz", k=1 << 16))

    def text(length):
        return filler[dice.randrange(len(filler) - length) :][:length]

    def recent(last, hot_share, hot_offset=0):
        hot = last // 100 * 100 + hot_offset
        return FIRST_ID + (hot if dice.random() < hot_share else max(0, last - dice.randrange(100)))

    for number in range(count):
        (people, place), time = divmod(number, ROUND), number * 1000 // per_second
        auctions = people * AUCTIONS_IN_A_ROUND + min(place, AUCTIONS_IN_A_ROUND) - 1
        when, price = {"dateTime": moment(time)}, round(10 ** (dice.random() * 6 + 2))
        if place == 0:
            person = {"id": FIRST_ID + people, "name": text(12), "emailAddress": text(18)}
            person |= {"creditCard": text(19), "city": text(8), "extra": text(130)}
            person["state"] = dice.choice(["AZ", "CA", "ID", "OR", "WA", "WY"])
            yield {"event_type": 0, "person": person | when}
        elif place <= AUCTIONS_IN_A_ROUND:
            auction = {"id": FIRST_ID + auctions, "itemName": text(20), "description": text(80)}
            auction |= {"initialBid": price, "reserve": 2 * price, "seller": recent(people, 0.75)}
            auction["expires"] = moment(time + dice.randrange(3_000_000 // per_second))
            auction |= {"category": dice.randrange(10, 15), "extra": text(350)}
            yield {"event_type": 1, "auction": auction | when}
        else:
            channel = dice.randrange(10_000)
            bid = {"auction": recent(auctions, 0.5), "bidder": recent(people, 0.75, 1)}
            bid["channel"] = dice.choice(["Apple", "Google", "Baidu", *[f"channel-{channel}"] * 3])
            bid["url"] = f"https://auctions.example/{text(5)}/{text(5)}/{text(5)}/item.htm?query=1"
            bid["url"] += f"&channel_id={channel}" if channel % 10 else ""
            yield {"event_type": 2, "bid": bid | when | {"price": price, "extra": text(68)}}
    # No view has this one, which ends event time.
    yield {"event_type": 3, "bid": {"dateTime": "2100-01-01 00:00:00.000"}}


def statements(name):
    text = (shared() / f"corpus/nexmark/{name}.sql").read_text()
    return [each.strip() for each in re.sub(r"--.*", "", text).split(";") if each.strip()]


def columns(created):
    """The parts of a CREATE TABLE's list of columns."""
    parts, depth = [""], 0
    for letter in created.partition("(")[2]:
        depth += (letter in "(<") - (letter in ")>")
        if depth < 0:
            break
        parts[-1:] = [parts[-1], ""] if letter == "," and depth == 0 else [parts[-1] + letter]
    return [part.split(maxsplit=1) for part in parts]


def source(records=()):
    *physical, (time, expression), (_, watermark) = columns(statements("ddl_gen")[0])
    fields = dict(physical) | {time.strip("`"): computed(expression.removeprefix("AS").strip())}
    return Table(fields, list(records), (time.strip("`"), watermark.split(" AS ")[1].strip()))


def query(number):
    """Its result's types, and its SELECT on `events`, with the views as a WITH."""
    own = statements(f"q{number}")
    views = [each for each in statements("ddl_views") + own if each.startswith("CREATE VIEW")]
    views = [re.sub(r"CREATE VIEW (\w+) AS(.*)", r"\1 AS (\2)", each, flags=re.S) for each in views]
    defined = ", ".join(views).replace("${NEXMARK_TABLE}", "events")
    created = next(each for each in own if each.startswith(f"CREATE TABLE nexmark_q{number}"))
    types = {name.strip("`"): data_type.strip() for name, data_type in columns(created)}
    return types, f"WITH {defined} {own[-1].split(maxsplit=3)[3]}"
