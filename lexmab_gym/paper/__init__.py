"""The figures and bounds of Hüyük and Tekin."""
