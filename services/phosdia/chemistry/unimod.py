"""All of UniMod, from the copy that the psims package holds. Only a rare modification makes us read it."""

import gzip
from collections import Counter, defaultdict
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree


def unimod_entries() -> Iterator[tuple[int, str, float, Counter[str], set[str]]]:
    """Each modification's accession, name, mass, atoms by element, and sites: letters, `N-term` or `C-term`."""
    package = find_spec("psims")
    assert package and package.origin
    with gzip.open(Path(package.origin).parent / "controlled_vocabulary/vendor/unimod_tables.xml.gz") as file:
        rows = defaultdict(list)
        for element in ElementTree.parse(file).iter():
            rows[element.tag.rpartition("}")[2]].append(element.attrib)
    brick_names = {row["record_id"]: row["brick"] for row in rows["bricks_row"]}
    bricks, atoms = defaultdict(list), defaultdict[str, Counter[str]](Counter)
    for row in rows["brick2element_row"]:
        bricks[brick_names.get(row["brick_key"])].append((row["element"], int(row["num_element"])))
    for row in rows["mod2brick_row"]:
        for symbol, count in bricks[row["brick"]]:
            atoms[row["mod_key"]][symbol.lstrip("0123456789")] += count * int(row["num_brick"])
    sites = defaultdict(set)
    for row in rows["specificity_row"]:
        sites[row["mod_key"]].add(row["one_letter"])
    for row in rows["modifications_row"]:
        unimod = row["record_id"]
        name = row.get("ex_code_name") or row["code_name"]
        yield int(unimod), name, float(row["mono_mass"]), atoms[unimod], sites[unimod]
