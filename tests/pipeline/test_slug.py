import re

from densreg.pipeline.hashing import slug


def test_slugs_are_safe_and_distinct_even_where_case_is_ignored():
    names = ["energy", "Energy", "a b", "a/b", "a_b", "..", "-n", "con", "数据", "", "x" * 300]
    slugs = [slug(name) for name in names]
    assert slugs[0] == "energy"
    assert len(set(slugs)) == len(names)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,49}", name) for name in slugs)
