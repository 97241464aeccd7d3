"""What the commands share: their common `options`, and the printing of results and notes."""
