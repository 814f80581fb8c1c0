"""Which side of the road an OpenStreetMap extract's traffic keeps to."""

import re
from collections import Counter
from xml.etree.ElementTree import Element

# ISO 3166 codes, and UK, which mappers use too.
LEFT_HAND_COUNTRIES = frozenset(
    re.findall(
        r"\w+",
        """AG AI AU BB BD BM BN BS BT BW CC CK CX CY DM FJ FK GB GD GG GY HK ID IE IM IN JE JM JP KE KI KN KY
        LC LK LS MO MS MT MU MV MW MY MZ NA NF NP NR NU NZ PG PK PN SB SC SG SH SR SZ TC TH TK TL TO TT TV TZ
        UG UK VC VG VI WS ZA ZM ZW""",
    )
)
COUNTRY_KEYS = ("addr:country", "is_in:country_code", "ISO3166-1", "ISO3166-1:alpha2", "ISO3166-2")
RULE_KEYS = ("maxspeed", "maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")  # As GB:urban.
# On a few roads, `driving_side` marks an exception to the country's rule.
LEAST_TAGGED_SHARE = 0.2


def _country(key: str, value: str) -> str | None:
    pattern = r"([A-Z]{2})(-\w+)?" if key in COUNTRY_KEYS else r"([A-Z]{2})(-\w+)?:.+"
    found = re.fullmatch(pattern, value.strip().upper())
    return found[1] if found else None


def _sides(osm: Element, path: str) -> Counter[str]:
    values = (tag.get("v", "").lower() for tag in osm.iterfind(f"{path}/tag[@k='driving_side']"))
    return Counter(value for value in values if value in ("left", "right"))


def keeps_left(osm: Element) -> bool | None:
    """None if no tag tells."""
    on_roads, on_areas = _sides(osm, "way"), _sides(osm, "relation") + _sides(osm, "node")
    if on_roads.total() < LEAST_TAGGED_SHARE * len(osm.findall("way/tag[@k='highway']")):
        on_roads.clear()
    by_country = Counter(
        "left" if country in LEFT_HAND_COUNTRIES else "right"
        for tag in osm.iter("tag")
        if (key := tag.get("k", "")) in COUNTRY_KEYS + RULE_KEYS
        and (country := _country(key, tag.get("v", "")))
    )
    for votes in (on_roads, on_areas, by_country):
        if votes["left"] != votes["right"]:
            return votes["left"] > votes["right"]
    return None
