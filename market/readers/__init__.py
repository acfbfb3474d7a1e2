"""The one reader of tables: CSV, TSV, workbooks and Parquet, as people save them."""
