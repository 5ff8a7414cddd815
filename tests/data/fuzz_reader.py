"""A coverage-guided fuzzer for the readers: any bytes give a table or an `InputError`.

The bytes are read as data, as a sample sheet and as a file of sets. `SEEDS` lead it to each format.
"""

import bz2
import contextlib
import gzip
import io
import lzma
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

GENES = b"id\tS1\tS2\tS3\tS4\nA;B\t1\t2\t3\t5\nC\t2\t4\t1\t1\n"
SHEET = b"sample,g,c\nS1,a,1\nS2,a,2\nS3,b,1\nS4,b,2\n"


def zipped(content):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", content)
    return stream.getvalue()


SEEDS = [
    GENES,
    SHEET,
    *(pack(GENES) for pack in (gzip.compress, bz2.compress, lzma.compress, zipped)),
    b"#1.2\n1\t4\nName\tDescription\tS1\tS2\tS3\tS4\nA\tna\t1\t2\t3\t5\n",
    b"#1.3\n2\t4\t0\t1\n" + GENES.replace(b"A;B", b"g\ta\ta\tb\tb\nA"),
    b'!Sample_characteristics_ch1\t"g: a"\tg: a\tg: b\tg: b\n!series_matrix_table_begin\n'
    + GENES
    + b"!series_matrix_table_end\n",
    b"well,x\nS1,1\nS2,2\nS3,4\nS4,3\n",
    b"#SampleID\tg\n#q2:types\tcategorical\nr/s1.bam\ta\nr/s2.bam\ta\nS3\tb\nS4\tb\n",
    b"s,g,c,y\n1,a,1,3\n1,b,2,4\n2,a,2,1\n2,b,1,5\n3,a,1,2\n3,b,2,2\n4,a,2,7\n4,b,1,5\n",
    b"one\tna\tA\tC\ntwo\tB\tC\n",
]


def one(raw):
    """The samples that these bytes give under each layout, and then the sets."""
    from qfmct_jax.data.load import load_samples, read_data, read_sheet
    from qfmct_jax.data.roles import Roles
    from qfmct_jax.errors import InputError
    from qfmct_jax.hypotheses.sets import Collected, resolve

    def load(content, **layout):
        roles = Roles(**{"missing": "drop"} | layout)
        table = read_data(io.BytesIO(content), roles, roles.labels)
        assert len(table) and table.index.is_unique
        return load_samples(table, roles)

    found = []
    for layout in (
        {"groups": "g"},
        {"groups": "g", "covariates": "c"},
        {"groups": "g", "subject": "s", "names_from": "c", "repeats": "mean"},
        {"groups": "g", "subjects_in_columns": True},
        {"groups_in_columns": True, "repeats": "mean"},
        {"subject": "s", "within": "g", "blocks": "c", "missing": "available"},
        {"groups": "g", "blocks": "s:c", "variance": "pooled"},
    ):
        with contextlib.suppress(InputError):
            found.append(load(raw, **layout))
    for data, sheet in ((raw, SHEET), (GENES, raw)):
        with contextlib.suppress(InputError):
            found.append(
                load(data, groups="g", sample_sheet=read_sheet(io.BytesIO(sheet), ["g"], []))
            )
    with contextlib.suppress(InputError):
        found.append(resolve(Collected.read(io.BytesIO(raw)), ["A;B", "C"], {}, (), []))
    return found


def main():
    import atheris

    with atheris.instrument_imports(include=["qfmct_jax"]):
        one(GENES)

    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(SEEDS):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([*sys.argv, corpus], one)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
