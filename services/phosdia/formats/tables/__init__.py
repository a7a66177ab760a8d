"""The one reader of users' tables: Parquet, Excel, or delimited text as any tool or person saves it."""

from phosdia.formats.tables.headers import Column
from phosdia.formats.tables.reader import columns_present, header_of, read_table
from phosdia.formats.tables.table import Table

__all__ = ["Column", "Table", "columns_present", "header_of", "read_table"]
