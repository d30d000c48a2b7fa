"""Decks of Abaqus and CalculiX. test_parallel.py runs this file on two ranks as well."""

import re
import warnings

import numpy as np
import pytest
from meshing import ROOT, box_arrays
from samples import measures, upper_corner, write

import sgemorley as sge
from sgemorley.mesh.domain import Domain

INPUTS = ROOT / "tests" / "data" / "inputs"
NODES = "*Node\n1, 0, 0\n2, 1, 0\n3, 2, 0\n4, 0, 1\n5, 1, 1\n6, 2, 1\n"
CELLS = "*Element, type=CPE4, elset=body\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
BAR = NODES + CELLS
LAW = sge.Material(1, 1, 0.1)


def read(path, warning=None):
    """The mesh, which must come with just that warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = sge.read_mesh(path)
    messages = "\n".join(str(w.message) for w in caught)
    assert re.search(warning, messages) if warning else not messages, messages
    assert not re.search("Gmsh|physical", messages)
    return data


def assert_sizes(data, sizes):
    with warnings.catch_warnings(action="ignore"):
        found = measures(data)
    assert {name: found.get(name) for name in sizes} == pytest.approx(sizes)


def centre(data, name):
    domain = Domain(data)
    centres = domain.boundary.centres[domain.boundary_facets(name)]
    return np.vstack(domain.comm.allgather(centres)).mean(axis=0)


@pytest.mark.parametrize(
    ("name", "sizes", "warning"),
    [
        ("cohesive_layer", {"all": 2, "boundary": 8}, "line 14 .*COH2D4.*two sides are now apart"),
        ("crack_tip_duplicate_nodes", {"all": 2, "boundary": 6}, None),
        ("extra_nodes_on_line", {"all": 1}, None),
        ("hanging_node", {"all": 4}, r"\*MPC in line 20 is not read. What it joins stays apart"),
        ("instance_option_in_part", {"all": 0.5, "bottom": 1}, None),
        ("nset_and_surface_same_name", {"load (node set)": 1, "load (surface)": 1}, None),
        ("nset_one_cell_thick", {"faces": 4}, None),
        ("parameter_for_material", {"all": 2}, None),
        ("partial_overlay", {"top": 2, "gradient": 1, "all": 2}, None),
        ("rigid_punch", {"all": 2, "punch": None}, "R2D2, which are left out. They are a rigid"),
        ("same_name_part_and_assembly", {"Set-1": 1}, None),
        ("set_defined_later", {"right": 1}, None),
        ("shell_edge_calculix", {"bottom": 1}, None),
        ("shell_edge_surface", {"right": 1}, None),
        ("system_translation", {"all": 2}, None),
        ("three_node_line", {"all": 0.5, "bottom": 1}, None),
        ("uel_2d_three_coordinates", {"all": 2}, None),
    ],
)
def test_decks_with_their_right_values(name, sizes, warning):
    data = read(INPUTS / f"{name}.inp", warning)
    assert_sizes(data, sizes)
    if name == "system_translation":
        assert np.allclose(upper_corner(data), (7, 1, 0))
    if name.startswith("shell"):
        assert np.allclose(centre(data, *sizes), (1.5, 0) if "bottom" in sizes else (2, 0.5))


def test_the_assemblys_set_keeps_its_name():
    domain = Domain(read(INPUTS / "same_name_part_and_assembly.inp"))
    areas = domain.boundary.areas
    for name, length in (("Set-1", 1), ("Bar-1.Set-1", 6)):
        assert domain.comm.allreduce(areas[domain.boundary_facets(name)].sum()) == length


def test_an_ambiguous_name_is_refused_with_its_choices(folder):
    data = read(INPUTS / "nset_and_surface_same_name.inp")
    with pytest.raises(ValueError, match=r"ambiguous.*'load \(node set\)' or 'load \(surface\)'"):
        sge.Problem(data, LAW, bcs=[sge.Clamped("load")])
    parts = (f"*Part, name={p}\n{BAR}*Nset, nset=end\n1, 4\n*End Part\n" for p in "AB")
    instances = "*Instance, name=a, part=A\n*End Instance\n*Instance, name=b, part=B\n0, 3\n"
    data = read(write(folder / "a.inp", "".join(parts) + instances + "*End Instance\n"))
    assert np.allclose(centre(data, "b.end"), (0, 3.5))
    with pytest.raises(ValueError, match=r"'a\.end' or 'b\.end'"):
        sge.Problem(data, LAW, bcs=[sge.Displacement("end")])
    with pytest.raises(ValueError, match=r"'a\.body' or 'b\.body'"):
        sge.Problem(data, {"body": LAW}, bcs=[sge.Clamped("a.end"), sge.Clamped("b.end")])


@pytest.mark.parametrize(
    ("more", "sizes", "warning"),
    [
        ("*Nset, nset=s\n3, 6\n*Surface, name=s\n2, S2\n", {"s": 1}, None),
        ("*Nset, nset=s\n1\n*Surface, name=s\n2, S2\n", {"s": 1}, "different dimensions"),
        ("*ELSET, ELSET=T, GEN\n1, 2, 1\n*els,el=U,\n gener\n1,5,4\n", {"T": 2, "U": 1}, None),
        ("*Elset, elset=e\n1\n*Surface, name=s\ne,\n", {"s": 3}, None),
        ("*Elset, elset=a\nb\n*Elset, elset=b\n1\n", {"a": 1}, None),
        ("*Elset, elset=b\n1\n*Elset, elset=a\nb\n*Elset, elset=b\n2\n", {"a": 1, "b": 2}, None),
        ("*Nset, nset=n, elset=body\n*Surface, type=node, name=s\nn, 1.\n", {"s": 6}, None),
        ("*Nset, nset=n\n1, 2, , \n4,,\n", {"n": 2}, None),
        ("*Step\n*Anything\n*Nset, nset=n\n1, 4\n*Node Print\nU\n*End Step\n", {"n": 1}, None),
        ("*Solid Sec, elset=body\n1.\n*Matrix Input\n", {}, r"MATRIXINPUT in line 13 is not read"),
        ("*Equation\n2\n" * 3, {}, "line 11 is not read, nor are 2 more"),
        ("*Surface, name=s, type=segments\nSTART, 0, 0\n", {"s": None}, "gives no group"),
        ("*Node\n7, 5, 5\n*Element, type=B21, elset=b\n3, 6, 7\n", {"b": None}, "beams"),
        ("*Element, type=CINPE4\n3, 3, 6, 5, 2\n", {"all": 2}, "infinite medium"),
        (
            "*Nset, nset=n\n1, 4, 9\n",
            {"n": 1},
            "line 11 lists nodes that the deck lacks, such as 9",
        ),
        ("*Elset, elset=e\n1, 7\n", {"e": 1}, "lists elements that the deck lacks, such as 7"),
        ("*Node\n7, 5, 5\n*Nset, nset=n\n1, 7\n", {}, "'n' has points that are no corners"),
        ("*Parameter\nn = 2\nm = 2 * n\n*Nset, nset=n\n1, <m>\n", {"n": 1}, None),
    ],
)
def test_sets_and_keywords(folder, more, sizes, warning):
    assert_sizes(read(write(folder / "a.inp", BAR + more), warning), sizes)


def test_combined_surfaces(folder):
    more = "*Surface, name=a\nbody, S1\n*Surface, name=b\n2,\n"
    for way in ("UNION", "INTERSECTION", "DIFFERENCE"):
        more += f"*Surface, name={way}, combine={way}\na, b\n"
    data = read(write(folder / "a.inp", BAR + more))
    assert_sizes(data, {"UNION": 4, "INTERSECTION": 1, "DIFFERENCE": 1})
    assert np.allclose(centre(data, "DIFFERENCE"), (0.5, 0))


def test_exposed_faces_leave_out_a_thin_neighbours(folder):
    nodes = "*Node\n1, 0, 0\n2, 1, 0\n3, 2, 0\n4, 3, 0\n5, 0, 1\n6, 1, 1\n7, 2, 1\n8, 3, 1\n"
    cells = "*Element, type=CPS4\n1, 1, 2, 6, 5\n2, 2, 3, 7, 6\n3, 3, 4, 8, 7\n"
    deck = nodes + cells + "*Elset, elset=ends\n1, 3\n*Surface, name=s\nends\n"
    assert_sizes(read(write(folder / "a.inp", deck)), {"s": 6})


@pytest.mark.parametrize(
    ("nodes", "corner"),
    [
        ("*System\n1, 1, 0, 1, 5, 0\n" + NODES, (1, 3, 0)),
        ("*System\n0, 0, 0, -1, 0, 0\n0, 1, 0\n" + NODES + "*System\n", (0, 1, 0)),
        ("*Parameter\nw = sqrt(9.)\n" + NODES.replace(" 2,", " <w>,"), (3, 1, 0)),
        ("*Node, system=C\n1, 0\n2, 1\n3, 2\n4, 1, 90\n5, 1.5, 50\n6, 4, 30\n", (12**0.5, 2, 0)),
    ],
)
def test_where_nodes_lie(folder, nodes, corner):
    assert np.allclose(upper_corner(read(write(folder / "a.inp", nodes + CELLS))), corner)


@pytest.mark.parametrize(
    ("more", "pattern"),
    [
        ("*Elset, elset=a\nb\n*Elset, elset=b\na\n", "defines a set by itself"),
        ("*Parameter\nn = 1 / 2\n*Node\n7, <n>\n", "line 13 needs the parameter 'n'"),
        ("*Parameter\nn = open('x', 'w')\n*Node\n7, <n>\n", "needs the parameter 'n'"),
        ("*Element, type=T2D2\n1, 1, 2\n*Elset, elset=e\n1\n", "several elements have that"),
        ("*Element, type=CPE4\n3, 1, 2\n", "line 11 is truncated"),
    ],
)
def test_faults_are_named_with_their_line(folder, more, pattern):
    with pytest.raises(ValueError, match=pattern):
        sge.read_mesh(write(folder / "a.inp", BAR + more))


def test_messages_use_abaqus_words(folder):
    with pytest.raises(ValueError, match="needs continuum elements"):
        sge.read_mesh(write(folder / "a.inp", NODES + "*Element, type=B21\n1, 1, 2\n"))
    data = read(write(folder / "a.inp", BAR))
    with pytest.raises(ValueError, match=r"no boundary 'left'.*\*NSET"):
        sge.Problem(data, LAW, bcs=[sge.Clamped("left")])


class Speller:
    """Writes a deck in one of the many ways that mean the same."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def one(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def word(self, word, shortest):
        word = word[: self.rng.integers(shortest, len(word) + 1)]
        return self.one(str.upper, str.lower, str.title)(word)

    def keyword(self, word, shortest, *options):
        entries = [self.word(key, 3) + f"{self.one('=', ' = ')}{value}" for key, value in options]
        line = self.one("", " ") + "*" + self.word(word, shortest)
        for entry in self.rng.permutation(entries):
            line += self.one(",", ", ", " ,\t", ",\n ") + entry
        return line + self.one("\n", "\n** a remark, with *NODE\n", "\n\n")

    def rows(self, rows):
        return "".join(self.one(",", ", ").join(map(str, r)) + self.one("\n", ",\n") for r in rows)

    def members(self, kind, name, labels):
        way = self.one("list", "ranges", "nested")
        if way == "ranges":
            head = self.keyword(kind, 3, (kind, name))
            head = re.sub(r"\n(\*\*.*\n|\n)?$", f", {self.word('generate', 3)}\n", head)
            return head + self.rows((k, k + 1, 2) for k in labels)
        lines = self.rows(np.array_split(labels, 1 + len(labels) // 7))
        if way == "list":
            return self.keyword(kind, 3, (kind, name)) + lines
        inner = self.keyword(kind, 3, (kind, f"_{name}")) + lines
        outer = self.keyword(kind, 3, (kind, name)) + self.word(f"_{name}", len(name) + 1) + "\n"
        return self.one(inner + outer, outer + inner)


@pytest.mark.parametrize("seed", range(12))
def test_every_spelling_gives_the_same_groups(folder, seed):
    speller = Speller(seed)
    (points, cells) = box_arrays(3, 2)
    node_labels, labels = (1 + 3 * speller.rng.permutation(len(a)) for a in (points, cells))
    shift = speller.one(np.zeros(3), np.array([2.0, -1, 0.5]))
    number = speller.one(repr, "{:.16E}".format, lambda x: f"{x:.16e}".replace("e", "D"))
    nodes = speller.keyword("system", 3) + speller.rows([shift]) + speller.keyword("node", 3)
    nodes += speller.rows(
        [k, *map(number, x)] for k, x in zip(node_labels, (points - shift).tolist(), strict=True)
    )
    rows = np.column_stack([labels, node_labels[cells]])
    elements = ""
    for part in np.array_split(rows, speller.one(1, 3)):
        elements += speller.keyword("element", 4, ("type", speller.one("C3D4", "c3d4h", "DC3D4")))
        elements += speller.one(
            speller.rows(part), "".join(f"{a},{b},\n{c},{d},{e}\n" for a, b, c, d, e in part)
        )
    sets = [
        speller.members("nset", "Left", node_labels[points[:, 0] == 0]),
        speller.members("elset", "Half", labels[points[cells, 0].mean(axis=1) > 0.5]),
        speller.keyword("surface", 4, ("name", speller.one("Top", '"Top"'))),
    ]
    for k, face in enumerate([(0, 1, 2), (0, 1, 3), (1, 2, 3), (0, 2, 3)], start=1):
        on_top = (points[cells[:, face], 2] == 1).all(axis=1)
        sets[2] += speller.rows((label, speller.one(f"S{k}", f"s{k}")) for label in labels[on_top])
    mesh = nodes + elements
    if speller.one(False, True):
        write(folder / "Mesh.inp", mesh)
        mesh = speller.keyword("include", 4, ("input", speller.one("Mesh.inp", "MESH.INP")))
    deck = mesh + "".join(speller.rng.permutation(sets))
    if speller.one(False, True):
        deck = f"*Part, name=P\n{deck}*End Part\n*Assembly\n*Instance, name=I, part=p\n"
        deck += "*End Instance\n*End Assembly\n"
    text = f"*Heading\nRésumé\n{deck}".replace("\n", speller.one("\n", "\r\n", "\r"))
    content = text.encode(speller.one("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    data = read(write(folder / speller.one("a.inp", "A.INP"), content))
    assert_sizes(data, {"all": 1, "boundary": 6, "Left": 1, "Half": 0.5, "Top": 1})
    assert np.allclose([centre(data, "Left")[0], centre(data, "Top")[2]], (0, 1))
