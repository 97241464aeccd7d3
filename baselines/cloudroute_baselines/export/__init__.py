"""Policies as files that other programs can use: tables in JSON or CSV, and networks in ONNX.

This folder offers the writing of the tables, and `load_policy`, which reads all three. Writing ONNX
needs torch, and is done in the training package. docs/export.md describes the formats.
"""
