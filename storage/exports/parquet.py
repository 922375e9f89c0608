"""Writing a table as Parquet."""

from pathlib import Path
from typing import Any

import xarray as xr

from gilgai.storage.exports.rows import Rows, describe_column, is_text, provenance


def write_parquet(table: xr.Dataset, path: Path) -> None:
    """Each field's metadata has its units and meaning."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def type_of(variable: xr.Variable) -> Any:
        return pa.string() if is_text(variable) else pa.from_numpy_dtype(variable.dtype)

    rows = Rows(table)
    fields = [pa.field(n, type_of(v), metadata=describe_column(v)) for n, v in rows.columns.items()]
    schema = pa.schema(fields, metadata=provenance(table))
    with path.open("wb") as file, pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for block in rows.blocks():
            writer.write_table(pa.table(block, schema=schema))
