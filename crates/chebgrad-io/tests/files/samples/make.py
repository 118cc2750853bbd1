"""Writes the samples in this folder with the programs that users write such files with.

It needs NumPy, SciPy, pandas, pyarrow, Polars, DuckDB, Dask, fastparquet and openpyxl.
The tests read the stored files.
"""

import datetime as dt
import decimal
import io
import os
import tarfile
from pathlib import Path

import dask.dataframe as dd
import duckdb
import fastparquet
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.io
import scipy.sparse as sp
from openpyxl.chart import LineChart, Reference

os.chdir(Path(__file__).parent)
SQUARE = np.array([[4, -1, 0], [-1, 2.5, 1e-100], [0, 1e-100, 3]])
WIDE = np.array([[1, 0, 2, 0], [0, 3, 0, 4]])


def matrices() -> None:
    problem = {"title": "A test", "b": np.ones((3, 2)), "A": sp.csc_array(SQUARE), "id": 7}
    scipy.io.savemat("problem.mat", {"Problem": problem}, do_compression=True)
    several = {"W": WIDE.astype(np.int16), "L": sp.csc_array(WIDE > 0), "v": [1.0, 2.0, 3.0]}
    scipy.io.savemat("several.mat", {**several, "Z": SQUARE * 1j, "note": "text"})
    holes = np.pad([[1.5], [2.5]], 1, constant_values=np.nan)
    scipy.io.savemat("holes.mat", {"T": holes})
    scipy.io.hb_write("scipy.rua", sp.csc_array(SQUARE))
    sp.save_npz("boolean.npz", sp.coo_array((np.ones(4, bool), ([0, 1, 1, 0], [1, 0, 0, 1]))))


def archive(name: str, mode: str, files: dict[str, bytes]) -> None:
    with tarfile.open(name, mode) as tar:  # type: ignore[call-overload]
        for path, content in files.items():
            entry = tarfile.TarInfo(path)
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))


def archives() -> None:
    def market(matrix: object) -> bytes:
        out = io.BytesIO()
        scipy.io.mmwrite(out, matrix)
        return out.getvalue()

    files = {"m/m_b.mtx": market(np.ones((3, 1))), "m/m.mtx": market(sp.coo_array(SQUARE))}
    archive("suitesparse.tar.gz", "w:gz", {**files, "m/m_rowname.txt": b"a\nb\nc\n"})
    edges = b"% sym unweighted\n% 2 3 3\n1 2\n2 3\n"
    files = {"g/README.g": b"Notes", "g/meta.g": b"name: g", "g/out.g": edges, "g/ent.g": b"a"}
    archive("konect.tar.bz2", "w:bz2", files)


def parquet() -> None:
    k = np.arange(140)
    table = pa.table(
        {
            "name": [f"user {i % 7}" for i in k],
            "count": pa.array(k * k - 50, pa.int32()),
            "level": pa.array(k % 9 / 4, mask=k % 10 == 3),
            "flag": k % 3 == 0,
        }
    )
    bare = {"store_schema": False, "write_statistics": False}
    pq.write_table(table, "snappy.parquet", row_group_size=100, write_page_checksum=True, **bare)
    plain = {"use_dictionary": False, **bare}
    pq.write_table(
        table, "gzip.parquet", compression="gzip", write_batch_size=64, data_page_size=1, **plain
    )
    for codec, text in [("zstd", "DELTA_BYTE_ARRAY"), ("none", "DELTA_LENGTH_BYTE_ARRAY")]:
        encodings = {"name": text, "count": "DELTA_BINARY_PACKED", "level": "BYTE_STREAM_SPLIT"}
        options = {"column_encoding": encodings, "data_page_version": "2.0", **plain}
        pq.write_table(table, f"{codec}.parquet", compression=codec, **options)
    noon = dt.datetime(2020, 1, 31, 12)
    types = {
        "list": [[1, 2]],
        "day": [noon.date()],
        "instant": pa.array([noon], pa.timestamp("ns", "UTC")),
        "clock": [dt.time(9, 30)],
        "price": [decimal.Decimal("-12.345")],
        "id": pa.array([2**64 - 1], pa.uint64()),
        "half": np.array([1.5], np.float16),
        "single": np.array([0.1], np.float32),
    }
    pq.write_table(pa.table(types), "types.parquet", compression="none", **bare)
    pq.write_table(pa.table({"instant": [noon]}), "spark.parquet", flavor="spark", **bare)
    frame = pd.DataFrame({"wait": pd.to_timedelta([90, 2160], "min"), "y": [1.5, 2.5]})
    frame.set_axis(pd.Index(["007", "b"], name="site")).to_parquet(
        "pandas.parquet", **bare | {"store_schema": True}
    )


def frames() -> None:
    """The same three rows from each writer, with what is peculiar to it."""
    frame = pd.DataFrame({"x": [0.5, 1.5, 2.5], "y": [4, 5, 6]})
    hours = [1, 2, 36]
    waits = {unit: pl.duration(hours=pl.Series(hours), time_unit=unit) for unit in ("ms", "ns")}
    pl.from_pandas(frame).with_columns(**waits).write_parquet("polars.parquet", compression="lz4")
    columns = "x, y, to_hours([1, 2, 36][y - 3]) as wait, 'infinity'::date as until"
    duckdb.sql(f"copy (select {columns} from frame) to 'duckdb.parquet'")
    periods = {name: pd.period_range("2020-02-05", periods=3, freq=name) for name in "DWMQ"}
    frame.assign(**periods).to_parquet("periods.parquet", compression="brotli")
    for engine in "pyarrow", "fastparquet":
        frame.astype({"y": "category"}).to_parquet(f"coded-{engine}.parquet", engine=engine)
    codes = pl.col("y").cast(pl.String).cast(pl.Categorical)
    pl.from_pandas(frame).with_columns(codes).write_parquet("coded-polars.parquet")
    for append in False, True:
        fastparquet.write("appended.parquet", frame.rename_axis("t"), None, "LZ4", append=append)
    parts = dd.from_pandas(frame.assign(site=["a b", "a b", "c"]), npartitions=1)
    parts.to_parquet("dask", partition_on="site", overwrite=True)
    pd.DataFrame([[0, 2], [2, 0]], [7, 8], [7, 8]).stack().to_frame("trips").to_parquet(
        "stacked.parquet"
    )


def workbook() -> None:
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.append(["clock", "wait", "level", "flag"])
    sheet.append([dt.time(9, 30), dt.timedelta(hours=36), 10.003, True])
    sheet.append([])
    sheet.append([dt.time(0, 0), dt.timedelta(hours=6), "9,5", False])
    chart = LineChart()
    chart.add_data(Reference(sheet, 3, 2, 3, 4))
    book.create_chartsheet("Chart", 0).add_chart(chart)
    book.save("typed.xlsx")
    ends = pd.MultiIndex.from_tuples([("a", "b"), ("a", "c"), ("b", "c")], names=["from", "to"])
    pd.DataFrame({"weight": [2, 3, 4]}, ends).to_excel("merged.xlsx")


matrices()
archives()
parquet()
frames()
workbook()
