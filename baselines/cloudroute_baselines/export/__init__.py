"""Policies as files for other programs, as docs/export.md describes them.

Writing ONNX needs torch, and so is done in the training package.
"""
