"""Tables: text, workbooks, Parquet and arrays."""
