"""Reading tables: CSV, TSV, workbooks and Parquet."""
