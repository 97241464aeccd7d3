"""The file formats of logs, each as a table whose cells are not yet interpreted.

This folder offers `open_table`, which tells the format from the content, and the `Table` that it
returns. Polars does the parsing; the modules here find the layout and keep the line numbers.
"""
