"""Where a table ends: at a second table, or at the end of a file that is whole or cut."""

import pytest
from tests.formats.ring import noted

from pathloom import InputError, load

LINKS = "from,to,capacity\na,b,10G\nb,c,10G\n"


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (LINKS + "\nsource,dest,traffic,name\na,c,5M,web\n", 5),
        (LINKS + "src,dst,capacity\na,c,5M\n", 4),
        (LINKS + "\nname,city\na,Bern\n", 5),
        (LINKS + "\nKnoten,Stadt\na,Bern\n", 5),
        (LINKS + "\nDemands,,\nfrom,to,capacity\na,c,5M\n", 5),
        (LINKS + "# Demands\na,c,5M\n", 4),
        (LINKS + "\n# Traffic in March 2026\na,c,5M\n", 5),
        ("from,to\na,b\nb,c\n\nsite,country\na,CH\n", 5),
        (LINKS + "# from,to,rate\na,c,5M\n", 4),
        ("from,to\na,b\nb,c\n\nsource,target\na,c\n", 5),
        ("from,to\na,b\nb,c\n# demands\na,c\n", 4),
        ("from to capacity\na b 1G\nTraffic matrix\na b 5M\n", 3),
        ("a,b,10G\nb,c,10G\n\nfrom,to,rate\na,c,5M\n", 4),
        ("a b 1\nb c 1\n# demands\na c 5\n", 3),
        ("a -- b 10G\nb -- c 10G\n# Traffic (Mbit/s)\na -> c 5M\n", 3),
    ],
)
def test_a_second_table_is_not_read_as_links(saved, text, line):
    with pytest.raises(InputError, match=f":{line}: .*second table"):
        load(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        LINKS + "\nfrom,to,rate\na,c,5M\n",
        "# links\nfrom,to,value\na,b,10G\n# demands\nfrom,to,value\na,c,5M\n",
    ],
)
def test_two_tables_are_not_read_as_demands(saved, text):
    with pytest.raises(InputError, match="second table"):
        load(saved(LINKS, "links"), saved(text))


@pytest.mark.parametrize(
    "text",
    [
        LINKS + "\nfrom,to,capacity\nc,a,1G\n",
        LINKS + "\n# from c to a\nc,a\n",
        "# Links\n" + LINKS + "# routers\nc,a,1G\n# demands\n",
        "from,to\nsource,a\na,sink\n\nsource,sink\n",
    ],
)
def test_gaps_comments_and_a_repeated_header_do_not_end_a_table(saved, text):
    assert len(load(saved(text)).arcs) == 6


def test_tables_with_the_same_header_are_joined_with_a_note(saved):
    assert noted(load(saved(f"# 2025\n{LINKS}\n# 2026\n{LINKS}")), "repeats the header")
    assert noted(load(saved(LINKS, "links"), saved("from,to,rate\na,b,1M\nfrom,to,rate\nb,c,1M\n")), "line 3 of")


@pytest.mark.parametrize(
    "text",
    [
        "from to capacity failure\na b 10G\nb c 10G",
        "from\tto\tcapacity\tdelay\na\tb\t10G\t\nb\tc\t10G",
        "from,to,capacity,remark\na,b,10G,new\nb,c,10G",
        "from,to,capacity,delay\nb,c,10G",
    ],
)
def test_a_whole_file_needs_no_last_newline(saved, text):
    assert load(saved(text)).arcs[-1].capacity == 10e9


def test_a_last_row_that_lacks_what_all_others_have_may_be_cut(saved):
    with pytest.raises(InputError, match=r":3: .*cut short\? If it is whole, end it with a newline"):
        load(saved("from,to,capacity,delay\na,b,10G,2ms\nb,c,1"))


def test_a_bad_line_in_the_middle_is_not_blamed_on_a_cut(saved):
    with pytest.raises(InputError, match=r":2: expected 'source target value'$"):
        load(saved("a b 1\nb c\nc a 1"))


def test_a_matrix_may_end_before_its_diagonal(saved):
    assert load(saved(LINKS, "links"), saved(",a,b\na,,1M\nb,2M")).demands == {("a", "b"): 1e6, ("b", "a"): 2e6}


def test_a_pivot_table_need_not_be_square(saved):
    network = load(saved(LINKS, "links"), saved("from,b,c\na,1M,2M\nb,,3M\n"))
    assert network.demands == {("a", "b"): 1e6, ("a", "c"): 2e6, ("b", "c"): 3e6}
    assert noted(network, "not square: it has no row for c")
