"""Where pixels and headers are kept: files, HDUs and cubes. Nothing here knows of beams."""
