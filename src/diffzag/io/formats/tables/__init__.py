"""Formats that hold a table: delimited text, workbooks, Parquet and data frames."""
