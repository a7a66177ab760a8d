"""Every reader of users' files gives the clean file's result, however the file was saved."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import texts

from phosdia.cli.config import read_config
from phosdia.errors import InputError
from phosdia.formats.annotations import read_gene_sets, read_substrates
from phosdia.formats.design import read_design
from phosdia.formats.fasta import read_fasta
from phosdia.formats.identifications import read_identifications
from phosdia.formats.libraries.dialects import transition_table
from phosdia.formats.libraries.reader import read_any_library
from phosdia.formats.peptide_list import read_peptide_list
from phosdia.formats.quantities.reader import QuantityTable
from phosdia.formats.site_list import read_site_list
from phosdia.formats.tables import Column, delimited, read_table
from phosdia.library.retention import Kit

RUNS = ["001", "NA", "1e3", "Müller 2"]


def matrix(path):
    measured = QuantityTable(path).read()
    return pd.DataFrame(measured.matrix(), measured.features.Site, measured.runs)


def read_long_report(path):
    measured = QuantityTable(path).read()
    cells = measured.cells.drop(columns="row").reset_index(drop=True)
    return cells.join(measured.features, on="feature").assign(run=np.array(measured.runs)[cells.run])


def kit(path):
    kit = Kit(path)
    return pd.DataFrame(
        {"peptide": texts(kit.peptides), "irt": kit.line(kit.peptides, np.arange(3), "")([0, 1, 2])}
    )


TABLES = {
    "design": (
        lambda path: read_design(path, RUNS),
        "run|condition\n001|a\nNA|a\n1e3|traité\nMüller 2|traité",
    ),
    "sdrf": (
        lambda path: read_design(path, RUNS),
        "source name|comment[data file]|factor value[drug]\nw|001|a\nx|NA|a\ny|1e3|10 µM\nz|Müller 2|10 µM",
    ),
    "matrix": (matrix, "site|001|NA|1e3|Müller 2\nP1_S5|1500.5|2.25||7\nP2_T7|1.125|4000|5.5|8"),
    "report": (
        read_long_report,
        "run|modified sequence|precursor charge|precursor quantity|q value\n"
        "001|AS(UniMod:21)K|2|1500.5|0.001\nMüller 2|AS(UniMod:21)K|2|20.25|0.002\nNA|GGK|2|7.5|0.5",
    ),
    "kinases": (read_substrates, "kinase|substrate|site\nCDK1|LMNA|S22\nATM|TP53|15"),
    "sites": (read_site_list, "protein|position|residue\nP04637|15|S\nP00533|1068|Y"),
    "kit": (kit, "peptide|irt\nLGGNEQVTR|-24.92\nGAGSSEPVTGLDAK|0\nVEATFGVDESNAK|12.39"),
    "peptides": (read_peptide_list, "peptide|charge|protein\nAS(ph)K|2|Protéine 1\nGGK|3|P2"),
    "identifications": (read_identifications, "raw file|scan|peptide\n001|1234|AS(ph)K\nMüller 2|77|GGK"),
    "library": (
        lambda path: transition_table(read_any_library(path)).to_pandas(),
        "modified peptide|charge|irt|product mz|library intensity|protein\n"
        "AGK|2|-3.5|147.1128|1000.5|Protéine 1\nAGK|2|-3.5|204.1343|250.25|Protéine 1",
    ),
}


def joined(rows, separator="\t", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def as_workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in [["Title"], [], *rows]:
        sheet.append([float(cell) if "." in cell else cell or None for cell in row])
    book.save(file)
    return file.getvalue()


ENCODED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without bom": lambda text: text.encode("utf-16-le"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
SAVED = {name: lambda rows, encode=encode: encode(joined(rows)) for name, encode in ENCODED.items()} | {
    "decimal commas": lambda rows: joined(rows, ";").replace(".", ",").encode("cp1252"),
    "quoted": lambda rows: joined([[f'"{cell}"' for cell in row] for row in rows], ",").encode(),
    "titled": lambda rows: joined([["My table", ""], [], *rows[:2], ["", ""], *rows[2:], []]).encode(),
    "fenced": lambda rows: joined([["```"], *rows, ["```"]]).encode(),
    "summed": lambda rows: joined([*rows, ["Total", *["12"] * (len(rows[0]) - 1)]]).encode(),
    "perseus": lambda rows: joined([rows[0], ["#!{Type}T", *"E" * (len(rows[0]) - 1)], *rows[1:]]).encode(),
    "twice headed": lambda rows: joined([*rows[:2], rows[0], *rows[2:]]).encode(),
    "xlsx": as_workbook,
    "xlsx in gzip": lambda rows: gzip.compress(as_workbook(rows)),
}


def written(tmp_path, content):
    path = tmp_path / "file"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.fixture(params=["careful", "quick"])
def either_reader(request, monkeypatch):
    if request.param == "quick":
        monkeypatch.setattr(delimited, "QUICK_ABOVE_BYTES", 0)


@pytest.mark.parametrize("kind", TABLES)
def test_each_table_reads_the_same_in_every_form(tmp_path, kind, either_reader):
    read, text = TABLES[kind]
    rows = [line.split("|") for line in text.split("\n")]
    clean = read(written(tmp_path, joined(rows)))
    assert len(clean) >= 2
    for form, save in SAVED.items():
        pd.testing.assert_frame_equal(read(written(tmp_path, save(rows))), clean, obj=form)


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (lambda path: read_fasta([path]).to_csv(), ">Protéine GN=A\nMAK\nGG\n>b\nDE\n"),
        (lambda path: read_gene_sets(path).to_csv(), 'Cycle à part\t"unclosed\tCDK1\tPLK1\n'),
        (lambda path: read_config(path).statistics.contrasts[0], "statistics:\n  contrasts: traité - a\n"),
    ],
)
def test_other_text_reads_the_same_in_every_encoding(tmp_path, read, text):
    clean = read(written(tmp_path, text))
    assert any(word in clean for word in ("Protéine,A,MAKGG", "Cycle à part,PLK1", "traité - a"))
    for form, encode in ENCODED.items():
        assert read(written(tmp_path, encode(text))) == clean, form


def labels(tmp_path, content):
    return read_table(written(tmp_path, content), [Column("label", ("label",))]).texts("label")


@pytest.mark.parametrize(
    ("code_page", "words"),
    [
        ("cp1252", ["contrôle", "10 µM", "37 °C", "Søren", "größe"]),
        ("cp1250", ["próbka świeża", "mysz płeć żeńska"]),
        ("cp1251", ["контроль", "обработка", "печень мыши"]),
        ("cp1253", ["έλεγχος", "δείγμα"]),
        ("cp932", ["コントロール", "処理群"]),
        ("gbk", ["对照组", "处理组", "肝脏样品"]),
        ("cp949", ["대조군", "처리군", "간 조직"]),
    ],
)
def test_a_legacy_code_page_is_told_and_named(tmp_path, caplog, either_reader, code_page, words):
    assert labels(tmp_path, "\n".join(["label", *words]).encode(code_page)) == words
    assert f"which gives {words[0].split()[0]!r}" in caplog.text


@pytest.mark.parametrize(
    ("code_page", "word"), [("cp1251", "Опыт"), ("cp1253", "TGF-β"), ("mac_roman", "Müller")]
)
def test_a_code_page_in_doubt_is_refused_only_where_it_matters(tmp_path, either_reader, code_page, word):
    assert labels(tmp_path, f"label,remark\na,{word}\n".encode(code_page)) == ["a"]
    assert read_fasta([written(tmp_path, f">P1 {word}\nMAK\n".encode(code_page))]).accession[0] == "P1"
    assert (
        read_config(written(tmp_path, f"# {word}\nsearch: {{passes: 1}}".encode(code_page))).search.passes
        == 1
    )
    for read, text in [
        (lambda path: read_table(path, [Column("label", ("label",))]), "label\n{}\n"),
        (matrix, "site,{}\nP1_S5,1\n"),
        (lambda path: read_fasta([path]), ">{}\nMAK\n"),
        (read_gene_sets, "{}\t\tCDK1\n"),
        (read_config, "library:\n  model: {}\n"),
    ]:
        with pytest.raises(InputError, match=r"file, (line \d|header): .*code page.*UTF-8"):
            read(written(tmp_path, text.format(word).encode(code_page)))


def test_lines_may_differ_in_encoding_far_into_the_file(tmp_path, either_reader):
    content = "label\nMüller\n".encode() + b"abcdefghi\n" * 7000 + "traité\n".encode("cp1252")
    assert set(labels(tmp_path, content)) == {"Müller", "abcdefghi", "traité"}


def amounts(tmp_path, cells, separator="\t"):
    text = joined([["a", "b"], *(cell.partition("|")[::2] for cell in cells)], separator)
    return read_table(written(tmp_path, text), [Column(name, (name,), True) for name in "ab"]).numbers("a")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234,567.5", "1,000"], [1234567.5, 1000]),
        (["1.234.567,5", "1.000"], [1234567.5, 1000]),
        (["1\xa0234,5", "1'000"], [1234.5, 1000]),
        (["1,234|0,5"], [1.234]),
        (["23.456", "0"], [23.456, 0]),
        (["\u22121.5E+01", "\uff11\uff12", "n/a"], [-15, 12, np.nan]),
    ],
)
def test_numbers_in_any_spelling(tmp_path, either_reader, cells, values):
    np.testing.assert_array_equal(amounts(tmp_path, cells), values)


@pytest.mark.parametrize(
    ("cells", "separator"),
    [(["1,234"], "\t"), (["12.345", "845"], "\t"), (["12.345"], ";"), (["1.234|0,5"], "\t")],
)
def test_a_number_that_reads_two_ways_is_refused(tmp_path, either_reader, cells, separator):
    with pytest.raises(InputError, match=r"line 2: the a .* may have decimals or a thousands separator"):
        amounts(tmp_path, cells, separator)


def test_a_flag_is_true_false_or_refused(tmp_path):
    def flags(cells):
        return read_table(written(tmp_path, f"d\tx\n{cells}"), [Column("decoy", ("d",))]).flags("decoy")

    assert flags("1,0\nDECOY\nVERDADERO\n0.0\nTarget").tolist() == [True, True, True, False, False]
    with pytest.raises(InputError, match="line 3: 'perhaps' is neither true nor false"):
        flags("1\nperhaps")


@pytest.mark.parametrize("top", [",001,002", "My data\nthing,1,2"])
def test_a_matrix_whose_header_names_nothing_known(tmp_path, top):
    measured = QuantityTable(written(tmp_path, f"{top}\nP1_S5,10,20\nP2_S5,30,40\n")).read(scale="linear")
    assert (measured.features.Site.tolist(), [int(run) for run in measured.runs]) == (
        ["P1_S5", "P2_S5"],
        [1, 2],
    )
    assert measured.matrix().tolist() == [[10, 20], [30, 40]]


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    book, file, cut = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["label"])
    book.active.sheet_state = "hidden"
    book.active = sheet = book.create_sheet()
    for row in (["label"], [1], [2]):
        sheet.append(row)
    sheet["A2"].number_format = "000"
    book.save(file)
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(cut, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'ref="A1:A3"', b'ref="A1:A2"'))
    assert labels(tmp_path, cut.getvalue()) == ["001", "2"]


def test_a_position_is_one_number(tmp_path):
    assert read_site_list(written(tmp_path, "acc;pos\nP1;1,5E+01\nP1;\uff17")).position.tolist() == [15, 7]
    for text in ("1 068", "S15, T18", "15-18"):
        with pytest.raises(InputError, match=f"line 2: '{text}' is not a site"):
            read_site_list(written(tmp_path, f"acc;pos\nP1;{text}"))


@pytest.mark.parametrize(
    ("cells", "starts"),
    [(("4,736", "1200;7"), [4, 1200]), (("4,736", "12"), [np.nan, 12]), (("4 736", "5"), [4736, 5])],
)
def test_a_peptides_place_is_not_cut_at_a_thousands_separator(tmp_path, caplog, cells, starts):
    text = "Run|ModifiedPeptide|FG.Quantity|PEP.PeptidePosition\na|AK|5|{}\na|GK|5|{}".format(*cells)
    np.testing.assert_array_equal(read_long_report(written(tmp_path, text)).start, starts)
    assert ("may be one or two" in caplog.text) == np.isnan(starts).any()


def test_infinity_is_no_number(tmp_path, either_reader):
    for cell in ("inf", "1e999"):
        with pytest.raises(InputError, match=f"line 3: '{cell}' is not a plain number"):
            amounts(tmp_path, ["0.5|1", f"{cell}|1"])


def test_numbers_in_settings_mean_what_they_say(tmp_path):
    settings = read_config(written(tmp_path, "library: {min_length: 010, model: 001}\nsearch: {fdr: 5e-2}"))
    assert (settings.library.min_length, settings.library.model, settings.search.fdr) == (10, "001", 0.05)


def test_rows_and_sheets_that_are_no_data_are_counted(tmp_path, caplog):
    text = "label\tremark\n#!{Type}T\tT\na\t\nlabel\tremark\n\tlost\n\t\nb\t\n"
    assert read_table(written(tmp_path, text), [Column("label", ("label",))]).texts("label") == ["a", "b"]
    read_table(written(tmp_path, as_workbook([["label"], ["a"]])), [Column("label", ("label",))])
    assert [record.getMessage().partition("file: ")[2] for record in caplog.records] == [
        "left out 1 row, line 2: they are Perseus' annotations.",
        "left out 1 row, line 4: they repeat the header.",
        "left out 1 row, line 5: they are empty in all the columns that are read.",
        "did not use 1 sheet (Sheet): only the one whose header fits best is read.",
    ]
