"""A reader for each format, and what readers share. Every reader gives a `Table`, or one for each sheet.

The readers:

- `delimited`: CSV and its relatives. `regular` is its fast path.
- `workbook`: xlsx. `xlsx` and `clock_styles` look into its XML for what the workbook library does not tell.
- `json_text`: JSON and JSON Lines.
- `arff`: ARFF.
- `columnar`: Parquet and data frames. `extensions` reads the types that pandas adds to Arrow's.

What they share:

- `text_files` opens text, gzipped or not.
- `encoding` works out its encoding. `code_pages` guesses one that is not Unicode.
- `stray_bytes` refuses nulls and undecodable bytes in the columns that are in use.
- `header` finds the header among a file's first rows. `levels` names the columns under a header of several rows.
- `records` turns the rows below it into columns, and leaves out those that are not data.
- `blocks` loads many short columns at once.
- `sheets` chooses among the tables of one file.
- `keys` makes one column of keys that differ only in case or spacing.
- `row_index` makes columns of the names that pandas gives to rows.
- `dictionaries` finds the rows in a dictionary of dictionaries.
- `nested` turns nested records into columns. `lists` turns lists into rows.
"""
