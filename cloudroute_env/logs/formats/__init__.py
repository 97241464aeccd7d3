"""The file formats of logs, each as a table whose cells are not yet interpreted."""
